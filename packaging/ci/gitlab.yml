# A job with `extends: .vrift` keeps vrift's cache in GitLab's. Its script builds with `vrift run`.
# The archive must lie in the checkout, and is out of the way while the script runs.
.vrift:
  cache:
    key: vrift-$CI_JOB_NAME_SLUG
    paths: [vrift-cache.tar.zst]
  before_script:
    - |
      if [ -f "$CI_PROJECT_DIR/vrift-cache.tar.zst" ]; then
        vrift cache import "$CI_PROJECT_DIR/vrift-cache.tar.zst" || echo "this build starts cold"
        rm "$CI_PROJECT_DIR/vrift-cache.tar.zst"
      fi
  after_script:
    - vrift cache export "$CI_PROJECT_DIR/vrift-cache.tar.zst"
