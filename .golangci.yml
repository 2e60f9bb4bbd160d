version: "2"
run:
  build-tags: [manual, pictures]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - exhaustive
    - forcetypeassert
    - gochecknoinits
    - gocritic
    - gocyclo
    - intrange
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
    gocyclo:
      min-complexity: 25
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
