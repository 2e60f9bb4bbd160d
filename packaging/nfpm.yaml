# Read by packaging/build, which stages the files.
name: mcue
arch: ${ARCH}
version: ${VERSION}
section: net
priority: optional
maintainer: The mcue project
description: |
  emergency alerts for 3GPP Mission Critical groups
  A device-side agent that announces an alert by multicast and over SIP, with its command line and server.
depends: [passwd]
suggests: [gpsd]
scripts: {postinstall: postinst, preremove: prerm, postremove: postrm}
contents:
  - {src: mcue/mcue, dst: /usr/bin/mcue}
  - {src: mcue/mcue.service, dst: /lib/systemd/system/mcue.service}
  - {src: mcue/man/*, dst: /usr/share/man/man1/}
  - {src: mcue/completions/mcue.bash, dst: /usr/share/bash-completion/completions/mcue}
  - {src: mcue/completions/mcue.zsh, dst: /usr/share/zsh/vendor-completions/_mcue}
  - {src: mcue/completions/mcue.fish, dst: /usr/share/fish/vendor_completions.d/mcue.fish}
  - {src: mcue/README.md, dst: /usr/share/doc/mcue/README.md}
  - {src: mcue/docs, dst: /usr/share/doc/mcue/docs, type: tree}
  - {src: mcue/examples, dst: /usr/share/doc/mcue/examples, type: tree}
  - {src: mcue/announce, dst: /usr/share/doc/mcue/announce, type: tree}
  - {src: mcue/internal, dst: /usr/share/doc/mcue/internal, type: tree}
  - {src: mcue/openapi.yaml, dst: /usr/share/doc/mcue/openapi.yaml}
  - {src: mcue/THIRD-PARTY-NOTICES, dst: /usr/share/doc/mcue/THIRD-PARTY-NOTICES}
  # Debian's tools look for licences under this name, and small images keep only this file of /usr/share/doc.
  - {src: mcue/THIRD-PARTY-NOTICES, dst: /usr/share/doc/mcue/copyright}
