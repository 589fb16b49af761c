version: "2"

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - nolintlint
    - revive
    - unconvert
  settings:
    revive:
      rules:
        - name: exported
          arguments: [disableStutteringCheck]
        - name: package-comments
        - name: context-as-argument
        - name: error-return
        - name: indent-error-flow
        - name: receiver-naming
        - name: unreachable-code
    # Each folder of internal/ imports only those before it: base, store, vfs, cache, project, run, admin.
    depguard:
      rules:
        base:
          files: ["**/internal/base/**"]
          deny:
            - pkg: github.com/vrift/vrift/internal/store/
            - pkg: github.com/vrift/vrift/internal/vfs/
            - pkg: github.com/vrift/vrift/internal/cache
            - pkg: github.com/vrift/vrift/internal/project/
            - pkg: github.com/vrift/vrift/internal/run
            - pkg: github.com/vrift/vrift/internal/admin/
            - pkg: github.com/vrift/vrift/cas
            - pkg: github.com/vrift/vrift/manifest
            - pkg: github.com/vrift/vrift/catalog
            - pkg: github.com/vrift/vrift/workspace
        store:
          files: ["**/internal/store/**", "**/cas/*.go", "**/manifest/*.go", "**/catalog/*.go"]
          deny:
            - pkg: github.com/vrift/vrift/internal/vfs/
            - pkg: github.com/vrift/vrift/internal/cache
            - pkg: github.com/vrift/vrift/internal/project/
            - pkg: github.com/vrift/vrift/internal/run
            - pkg: github.com/vrift/vrift/internal/admin/
            - pkg: github.com/vrift/vrift/workspace
        vfs:
          files: ["**/internal/vfs/**"]
          deny:
            - pkg: github.com/vrift/vrift/internal/cache
            - pkg: github.com/vrift/vrift/internal/project/
            - pkg: github.com/vrift/vrift/internal/run
            - pkg: github.com/vrift/vrift/internal/admin/
            - pkg: github.com/vrift/vrift/workspace
        cache:
          files: ["**/internal/cache/**"]
          deny:
            - pkg: github.com/vrift/vrift/internal/project/
            - pkg: github.com/vrift/vrift/internal/run
            - pkg: github.com/vrift/vrift/internal/admin/
            - pkg: github.com/vrift/vrift/workspace
        project:
          files: ["**/internal/project/**", "**/workspace/*.go"]
          deny:
            - pkg: github.com/vrift/vrift/internal/run
            - pkg: github.com/vrift/vrift/internal/admin/
        run:
          files: ["**/internal/run/**"]
          deny:
            - pkg: github.com/vrift/vrift/internal/admin/
        features:
          files: ["!**/cmd/vrift/*.go"]
          deny:
            - pkg: github.com/spf13
              desc: only cmd/vrift knows the command line
        commands:
          files: ["**/cmd/vrift/*.go"]
          deny:
            - pkg: github.com/vrift/vrift/manifest
              desc: a command holds no logic; call a feature
            - pkg: database/sql
              desc: a command holds no logic; call a feature
  exclusions:
    presets: [std-error-handling]
    paths: [node_modules]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

run:
  build-tags: [manual]
  allow-parallel-runners: true
