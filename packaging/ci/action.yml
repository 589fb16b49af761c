name: Build with vrift
description: Runs a build under vrift, and carries its cache between jobs in GitHub's own cache.
inputs:
  run:
    description: The build, as a bash script. vrift must be on the PATH.
    required: true
  key:
    description: Sets this build's cache apart from others, such as those of a matrix.
    default: ${{ github.job }}
  save:
    description: Whether to save the cache after a build that succeeds.
    default: "true"
  working-directory:
    description: Where the build runs.
    default: .
runs:
  using: composite
  steps:
    - uses: actions/cache/restore@v4
      with:
        path: ${{ runner.temp }}/vrift-cache.tar.zst
        key: vrift-${{ runner.os }}-${{ runner.arch }}-${{ inputs.key }}--${{ github.sha }}
        restore-keys: vrift-${{ runner.os }}-${{ runner.arch }}-${{ inputs.key }}--
    - name: Import
      shell: bash
      run: |
        if [ -f "$RUNNER_TEMP/vrift-cache.tar.zst" ]; then
          vrift cache import "$RUNNER_TEMP/vrift-cache.tar.zst" || echo "::warning::vrift could not import its cache, so this build starts cold"
          rm "$RUNNER_TEMP/vrift-cache.tar.zst"
        fi
    - name: Build
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        SCRIPT: ${{ inputs.run }}
      run: |
        script=$SCRIPT
        unset SCRIPT
        vrift run bash -eo pipefail -c "$script"
        vrift explain --limit 10 || true
    - name: Export
      if: inputs.save == 'true'
      shell: bash
      run: vrift cache export "$RUNNER_TEMP/vrift-cache.tar.zst" || echo "::warning::vrift could not export its cache"
    - uses: actions/cache/save@v4
      if: inputs.save == 'true'
      with:
        path: ${{ runner.temp }}/vrift-cache.tar.zst
        key: vrift-${{ runner.os }}-${{ runner.arch }}-${{ inputs.key }}--${{ github.sha }}
