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
    # Imports point one way: commands, then features, then stores.
    depguard:
      rules:
        stores:
          list-mode: lax
          files:
            - "**/cas/*.go"
            - "**/manifest/*.go"
            - "**/catalog/*.go"
            - "**/internal/{crew,durable,errcode,fault,filelock,holds,home,hotcache,mapped,memofile,pins,private,progress,rawfile,release,reserve,tracee,tree,trust,usage,volume,wire}/*.go"
          allow:
            - github.com/vrift/vrift/cas
            - github.com/vrift/vrift/catalog
            - github.com/vrift/vrift/manifest
            - github.com/vrift/vrift/internal/crew
            - github.com/vrift/vrift/internal/durable
            - github.com/vrift/vrift/internal/filelock
            - github.com/vrift/vrift/internal/errcode
            - github.com/vrift/vrift/internal/fault
            - github.com/vrift/vrift/internal/holds
            - github.com/vrift/vrift/internal/hotcache
            - github.com/vrift/vrift/internal/mapped
            - github.com/vrift/vrift/internal/memofile
            - github.com/vrift/vrift/internal/pins
            - github.com/vrift/vrift/internal/reserve
            - github.com/vrift/vrift/internal/usage
            - github.com/vrift/vrift/internal/progress
            - github.com/vrift/vrift/internal/rawfile
            - github.com/vrift/vrift/internal/release
            - github.com/vrift/vrift/internal/tracee
            - github.com/vrift/vrift/internal/tree
            - github.com/vrift/vrift/internal/trust
            - github.com/vrift/vrift/internal/private
            - github.com/vrift/vrift/internal/gitrepo
            - github.com/vrift/vrift/internal/volume
            - github.com/vrift/vrift/internal/wire
          deny:
            - pkg: github.com/vrift/vrift
              desc: a store imports only other stores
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
