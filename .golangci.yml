version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - forbidigo
    - gocognit
    - gocritic
    - intrange
    - lll
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    depguard: # docs/architecture.md gives the layers
      rules:
        basics:
          files: ["**/internal/{bind,clients,cookie,dnswire,e164,naptr,numplan,rdata,udp,heap,logs,store,version}/*", "!$test"]
          list-mode: lax
          allow:
            - github.com/dialtree/dialtree/internal/e164
            - github.com/dialtree/dialtree/internal/rdata
          deny:
            - {pkg: github.com/dialtree/dialtree/, desc: it is in a later layer}
        snapshot:
          files: ["**/internal/{zone,export,compare}/*", "!$test"]
          list-mode: lax
          allow:
            - github.com/dialtree/dialtree/internal/zone
            - github.com/dialtree/dialtree/internal/export
            - github.com/dialtree/dialtree/internal/e164
            - github.com/dialtree/dialtree/internal/naptr
            - github.com/dialtree/dialtree/internal/rdata
            - github.com/dialtree/dialtree/internal/dnswire
            - github.com/dialtree/dialtree/internal/store
          deny:
            - {pkg: github.com/dialtree/dialtree/, desc: it is in a later layer}
        data:
          files: ["**/internal/{load,corefile,secondary,serial,update,state,journal,registry,survey}/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/dialtree/dialtree/internal/e164
            - github.com/dialtree/dialtree/internal/naptr
            - github.com/dialtree/dialtree/internal/rdata
            - github.com/dialtree/dialtree/internal/dnswire
            - github.com/dialtree/dialtree/internal/numplan
            - github.com/dialtree/dialtree/internal/zone
            - github.com/dialtree/dialtree/internal/compare
            - github.com/dialtree/dialtree/internal/logs
            - github.com/dialtree/dialtree/internal/heap
            - github.com/dialtree/dialtree/internal/store
            - github.com/dialtree/dialtree/internal/clients
            - github.com/dialtree/dialtree/internal/load
            - github.com/dialtree/dialtree/internal/corefile
            - github.com/dialtree/dialtree/internal/secondary
            - github.com/dialtree/dialtree/internal/update
            - github.com/dialtree/dialtree/internal/state
            - github.com/dialtree/dialtree/internal/registry
          deny:
            - {pkg: github.com/dialtree/dialtree/, desc: it is in a later layer}
        services:
          files: ["**/internal/{answer,authority,control,fastpath,history,iris,lookuplog,rdap,resolver,sip,check}/**", "!$test"]
          deny:
            - {pkg: github.com/dialtree/dialtree/internal/cli$, desc: it is in a later layer}
            - {pkg: github.com/dialtree/dialtree/plugin, desc: it is in a later layer}
        no-io:
          files: ["**/internal/{clients,store,zone,export,compare,survey,answer,rdap,registry}/*", "!$test"]
          deny:
            - {pkg: os, desc: no I/O here}
            - {pkg: net$, desc: no I/O here}
            - {pkg: encoding/xml, desc: no XML here}
        workbooks:
          files: ["$all", "!$test"]
          deny:
            - {pkg: github.com/xuri/excelize, desc: it is for tests; package workbook says why}
        fronts:
          files: ["**/internal/fastpath/*", "!$test"]
          deny:
            - {pkg: github.com/dialtree/dialtree/internal/authority, desc: a front asks package answer}
        transports:
          files: ["**/internal/iris/{lwz,lw,xpc}/*", "!$test"]
          deny:
            - {pkg: github.com/dialtree/dialtree/internal/iris/dchk, desc: a transport knows no registry type}
            - {pkg: github.com/dialtree/dialtree/internal/iris/ereg, desc: a transport knows no registry type}
        registry-types:
          files: ["**/internal/iris/{dchk,ereg}/*", "**/internal/iris/*", "!$test"]
          deny:
            - {pkg: github.com/dialtree/dialtree/internal/iris/lw, desc: only the plugin knows the transports}
            - {pkg: github.com/dialtree/dialtree/internal/iris/xpc, desc: only the plugin knows the transports}
        public-api: # these build into other versions of CoreDNS, and change nothing in it
          files: ["**/plugin/{irislwz,enumweb,enumsip}/*", "**/plugin/internal/{coredns,block,listen,watch}/*", "!$test"]
          deny:
            - {pkg: github.com/dialtree/dialtree/plugin/internal/takeover, desc: only enum and clients take CoreDNS over}
            - {pkg: github.com/dialtree/dialtree/plugin/internal/chain, desc: it imports takeover}
            - {pkg: unsafe, desc: use only public API here}
            - {pkg: reflect, desc: use only public API here}
        no-coredns:
          files: ["**/internal/**", "!**/plugin/**", "!$test"]
          deny:
            - {pkg: github.com/coredns, desc: only the plugins know Caddy and CoreDNS}
        product:
          files: ["$all", "!**/bench/*", "!**/internal/testenv/**", "!**/corednstest/*", "!$test"]
          deny:
            - {pkg: github.com/dialtree/dialtree/internal/testenv, desc: it is for tests}
            - {pkg: github.com/dialtree/dialtree/plugin/internal/coredns/corednstest, desc: it is for tests}
            - {pkg: github.com/dialtree/dialtree/internal/iris/iristest, desc: it is for tests}
            - {pkg: github.com/dialtree/dialtree/internal/load/postgres/pgtest, desc: it is for tests}
    forbidigo:
      forbid:
        - pattern: ^runtime\.LockOSThread$
          msg: a locked thread ends with its goroutine, and takes with it the servers that other tests started from it
    gocognit:
      min-complexity: 30
    lll:
      line-length: 120
    misspell:
      ignore-rules:
        - transferer # CoreDNS's name
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gci
    - gofmt
  settings:
    gci:
      sections: [standard, default, localmodule]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
