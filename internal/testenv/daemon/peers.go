package daemon

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"text/template"
	"time"

	"github.com/miekg/dns"
)

// Peer is another maker's name server.
type Peer struct {
	Name    string
	Program string
	flags   []string // the configuration file's path follows them
	config  string
}

// Zone is one zone of a Peer.
type Zone struct {
	Origin      string
	File        string // relative to Config.Dir, or absolute
	PrimaryPort int    // on loopback; if set, the peer is a secondary
	NotifyPort  int    // on loopback; the one secondary to notify

	MorePrimaryPorts []int // These are asked beside PrimaryPort.
	IXFROverUDP      bool  // NSD tries IXFR over UDP first.
}

// Key is a TSIG key for HMAC-SHA256.
type Key struct {
	Name   string // fully qualified
	Secret string // base64
}

// Config says how to run a Peer. It listens on loopback only, with one worker
// for queries, and contacts nothing but the ports given here.
type Config struct {
	Dir     string
	Port    int
	Zones   []Zone
	Key     *Key     // if set, transfers and notifies need it in both directions
	History bool     // keep changes, so as to serve IXFR
	Wrapper []string // a command that runs the server, such as taskset

	// CookieSecret has BIND demand cookies that are made with it. It is in hexadecimal.
	CookieSecret string
}

// Start runs the peer, and does not wait for its zones to load.
func (p Peer) Start(c Config) (*Process, error) {
	program, err := LookPath(p.Program)
	if err != nil {
		return nil, err
	}
	var text strings.Builder
	if err := template.Must(template.New(p.Name).Parse(p.config)).Execute(&text, c); err != nil {
		return nil, err
	}
	path := filepath.Join(c.Dir, p.Program+".conf")
	if err := ReplaceFile(path, text.String()); err != nil {
		return nil, err
	}
	return Start(c.Dir, slices.Concat(c.Wrapper, []string{program}, p.flags, []string{path})...)
}

// Serial asks the server at address for the serial of a zone that it is authoritative for.
func Serial(address, origin string) (uint32, error) {
	client := dns.Client{Timeout: 250 * time.Millisecond}
	query := new(dns.Msg).SetQuestion(dns.Fqdn(origin), dns.TypeSOA)
	query.RecursionDesired = false
	reply, _, err := client.Exchange(query, address)
	if err != nil {
		return 0, err
	}
	for _, rr := range reply.Answer {
		if soa, ok := rr.(*dns.SOA); ok && reply.Authoritative {
			return soa.Serial, nil
		}
	}
	return 0, fmt.Errorf("%s has no SOA for %s: %s", address, origin, dns.RcodeToString[reply.Rcode])
}

// Knot is Knot DNS. SIGHUP makes it read its zone files again.
var Knot = Peer{Name: "Knot", Program: "knotd", flags: []string{"-c"}, config: `
server:
  listen: 127.0.0.1@{{.Port}}
  rundir: "{{.Dir}}"
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: "{{.Dir}}"
log:
  - target: stderr
    any: info
{{- if .Key}}
key:
  - id: {{.Key.Name}}
    algorithm: hmac-sha256
    secret: {{.Key.Secret}}
{{- end}}
remote:
{{- range $i, $zone := .Zones}}{{with or .PrimaryPort .NotifyPort}}
  - id: remote{{$i}}
    address: 127.0.0.1@{{.}}
    {{if $.Key}}key: {{$.Key.Name}}{{end}}
{{- end}}{{range .MorePrimaryPorts}}
  - id: remote{{$i}}-{{.}}
    address: 127.0.0.1@{{.}}
    {{if $.Key}}key: {{$.Key.Name}}{{end}}
{{- end}}{{end}}
acl:
  - id: loopback
    address: 127.0.0.1
    {{if .Key}}key: {{.Key.Name}}{{end}}
    action: [transfer, notify, update]
template:
  - id: default
    storage: "{{.Dir}}"
    acl: loopback
    semantic-checks: off
    zonefile-sync: -1
    zonefile-load: {{if .History}}difference{{else}}whole{{end}}
    journal-content: {{if .History}}changes{{else}}none{{end}}
zone:
{{- range $i, $zone := .Zones}}
  - domain: {{.Origin}}
    {{if .File}}file: "{{.File}}"{{end}}
    {{if .PrimaryPort}}master: [remote{{$i}}{{range .MorePrimaryPorts}}, remote{{$i}}-{{.}}{{end}}]
    {{- else if .NotifyPort}}notify: remote{{$i}}{{end}}
{{- end}}
`}

// NSD is NLnet Labs' NSD, with its rate limit off.
var NSD = Peer{Name: "NSD", Program: "nsd", flags: []string{"-d", "-c"}, config: `
server:
  ip-address: 127.0.0.1@{{.Port}}
  do-ip6: no
  server-count: 1
  username: ""
  chroot: ""
  database: ""
  pidfile: ""
  zonesdir: "{{.Dir}}"
  xfrdir: "{{.Dir}}"
  xfrdfile: "{{.Dir}}/xfrd.state"
  zonelistfile: "{{.Dir}}/zone.list"
  xfrd-reload-timeout: 0
  minimal-responses: yes
  rrl-ratelimit: 0
  rrl-whitelist-ratelimit: 0
  verbosity: 1
remote-control:
  control-enable: no
{{- $key := "NOKEY"}}
{{- if .Key}}{{$key = .Key.Name}}
key:
  name: {{.Key.Name}}
  algorithm: hmac-sha256
  secret: "{{.Key.Secret}}"
{{- end}}
{{- range .Zones}}
zone:
  name: {{.Origin}}
  provide-xfr: 127.0.0.1 {{$key}}
  {{if .File}}zonefile: "{{.File}}"{{end}}
  {{if .NotifyPort}}notify: 127.0.0.1@{{.NotifyPort}} {{$key}}{{end}}
  {{- if .PrimaryPort}}
  request-xfr: {{if .IXFROverUDP}}UDP {{end}}127.0.0.1@{{.PrimaryPort}} {{$key}}
  {{- range .MorePrimaryPorts}}
  request-xfr: 127.0.0.1@{{.}} {{$key}}
  {{- end}}
  allow-notify: 127.0.0.1 {{$key}}
  {{- end}}
{{- end}}
`}

// BIND is ISC's named. With no recursion, no validation and only explicit
// notifies it never looks anything up, so it never primes or refreshes the root.
var BIND = Peer{Name: "BIND", Program: "named", flags: []string{"-g", "-4", "-n", "1", "-c"}, config: `
{{- $who := "127.0.0.1"}}{{$signed := ""}}
{{- if .Key}}{{$who = printf "key %q" .Key.Name}}{{$signed = $who}}
key "{{.Key.Name}}" { algorithm hmac-sha256; secret "{{.Key.Secret}}"; };
{{- end}}
controls { };
options {
  directory "{{.Dir}}";
  pid-file none;
  session-keyfile none;
  listen-on port {{.Port}} { 127.0.0.1; };
  listen-on-v6 { none; };
  recursion no;
  dnssec-validation no;
  trust-anchor-telemetry no;
  notify explicit;
  notify-delay 0;
  min-refresh-time 1;
  min-retry-time 1;
  minimal-responses yes;
{{- if .CookieSecret}}
  cookie-secret "{{.CookieSecret}}";
  require-server-cookie yes;
{{- else}}
  answer-cookie no;
{{- end}}
  check-integrity no;
  ixfr-from-differences {{if .History}}yes{{else}}no{{end}};
  allow-transfer { {{$who}}; };
};
{{- range .Zones}}
zone "{{.Origin}}" {
  {{if .File}}file "{{.File}}";{{end}}
  {{if .PrimaryPort}}type secondary; primaries { 127.0.0.1 port {{.PrimaryPort}} {{$signed}};
    {{- range .MorePrimaryPorts}} 127.0.0.1 port {{.}} {{$signed}};{{end}} };
	{{else}}type primary;{{end}}
  {{if .NotifyPort}}also-notify { 127.0.0.1 port {{.NotifyPort}} {{$signed}}; };{{end}}
};
{{- end}}
`}
