version: "2"
run:
  build-tags: [manual, pictures]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - exhaustive
    - forcetypeassert
    - gochecknoinits
    - gocognit
    - gocritic
    - gocyclo
    - intrange
    - lll
    - makezero
    - nilerr
    - noctx
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    # Imports run downward through the folders of internal/, in the order of these rules. Tests may import any folder.
    depguard:
      rules:
        field:
          files: ["**/internal/field/**", "!$test"]
          deny:
            - {pkg: github.com/mcue/mcue/internal/lab, desc: it is higher}
        device:
          files: ["**/internal/device/**", "!$test"]
          deny:
            - {pkg: github.com/mcue/mcue/internal/lab, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/field, desc: it is higher}
        server:
          files: ["**/internal/server/**", "!$test"]
          deny:
            - {pkg: github.com/mcue/mcue/internal/lab, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/field, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/device, desc: it is higher}
        agent:
          files: ["**/internal/agent/**", "!$test"]
          deny:
            - {pkg: github.com/mcue/mcue/internal/lab, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/field, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/device, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/server, desc: it is higher}
        fleet:
          files: ["**/internal/fleet/**", "!$test"]
          deny:
            - {pkg: github.com/mcue/mcue/internal/lab, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/field, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/device, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/server, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/agent, desc: it is higher}
        sip:
          files: ["**/internal/sip/**", "!$test"]
          deny:
            - {pkg: github.com/mcue/mcue/internal/lab, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/field, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/device, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/server, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/agent, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/fleet, desc: it is higher}
        control:
          files: ["**/internal/control/**", "!$test"]
          deny:
            - {pkg: github.com/mcue/mcue/internal/lab, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/field, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/device, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/server, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/agent, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/fleet, desc: it is higher}
            - {pkg: github.com/mcue/mcue/internal/sip, desc: it is higher}
        base:
          files: ["**/internal/base/**", "!$test"]
          list-mode: lax
          allow: [github.com/mcue/mcue/internal/base]
          deny:
            - {pkg: github.com/mcue/mcue, desc: it is higher}
        public:
          files: ["**/announce/*.go", "**/emergency/*.go", "**/groupcfg/*.go", "**/platform/*.go", "**/prose/*.go", "!$test"]
          list-mode: lax
          allow: [github.com/mcue/mcue/internal/base]
          deny:
            - {pkg: github.com/mcue/mcue/internal, desc: it is higher}
    errcheck:
      # A deferred Close only lets go. Wherever closing can lose data, its error is checked.
      exclude-functions:
        - (io.Closer).Close
        - (net.Conn).Close
        - (net.PacketConn).Close
        - (*net.conn).Close
        - (*io.PipeReader).Close
        - (*os.File).Close
        - (*github.com/mdlayher/packet.Conn).Close
        - (*github.com/mcue/mcue/platform.StateDir).Close
        - os.RemoveAll
    exhaustive:
      default-signifies-exhaustive: true
    gocognit:
      min-complexity: 20
    gocyclo:
      min-complexity: 15
    lll:
      line-length: 140
      tab-width: 4
    nolintlint:
      require-explanation: true
      require-specific: true
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/mcue/mcue]
