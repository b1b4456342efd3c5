package enumweb

import (
	"net/url"
	"strings"

	"github.com/coredns/caddy"

	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/registry"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/listen"
	"github.com/dialtree/dialtree/plugin/internal/watch"
)

// A service is one directive.
type service struct {
	corefile.Statement
	block       *block.Block
	sockets     []socket
	certificate watch.Certificate
	tokens      []token
	suffix      string // empty for that of the block's first enum
	baseURL     string // where clients reach the listener, without a final slash; "" to go by each request's Host
}

// A socket is a line's request for a listener.
type socket struct {
	listen.Address
	load.Place
	admin     bool
	hostNames []string // what an admin listener answers to, beside localhost and IP addresses
}

var serviceSyntax = corefile.Syntax[service]{
	{Usage: "admin ADDRESS [NAME...]", MinArgs: 1, MaxArgs: corefile.Unbounded, Apply: (*service).parseAdmin},
	{Usage: "apex NAME", MinArgs: 1, MaxArgs: 1, Apply: (*service).parseSuffix},
	{Usage: "tls CERT KEY", MinArgs: 2, MaxArgs: 2, Apply: (*service).parseTLS},
	{Usage: "url BASE", MinArgs: 1, MaxArgs: 1, Apply: (*service).parseURL},
	{Usage: "token NAME SHA256", MinArgs: 2, MaxArgs: 2, Repeats: true, Apply: (*service).parseToken},
}.Flat()

func parse(c *caddy.Controller) (services []*service, err error) {
	for _, s := range coredns.Statements(c) {
		if len(s.Args) != 1 {
			return nil, s.WrongArguments("enumweb ADDRESS, and repeat the directive for another address")
		}
		v := &service{Statement: s, block: block.Of(c)}
		if err := v.listen(s, block.Of(c).Config.ListenHosts, socket{}); err != nil {
			return nil, err
		}
		if err := serviceSyntax.Apply(v, s.Block); err != nil {
			return nil, err
		}
		services = append(services, v)
	}
	return services, nil
}

func (v *service) parseAdmin(s corefile.Statement) error {
	wanted := socket{admin: true}
	for _, text := range s.Args[1:] {
		name, err := registry.ParseName(text)
		if err != nil {
			return s.Faultf("%q is not a host name; write one such as ops.example.net, with no port", text)
		}
		wanted.hostNames = append(wanted.hostNames, name)
	}
	// There is no login, so a bare port must not open it to the networks that DNS serves.
	return v.listen(s, []string{"127.0.0.1"}, wanted)
}

func (v *service) parseSuffix(s corefile.Statement) (err error) {
	v.suffix, err = block.ParseApex(s)
	return err
}

func (v *service) parseTLS(s corefile.Statement) error {
	v.certificate = watch.Certificate{Chain: s.Path(s.Args[0]), Key: s.Path(s.Args[1])}
	return nil
}

func (v *service) parseURL(s corefile.Statement) error {
	base, err := url.Parse(s.Args[0])
	isWeb := err == nil && (base.Scheme == "http" || base.Scheme == "https") && base.Hostname() != ""
	if !isWeb || base.User != nil || strings.ContainsAny(s.Args[0], "?#") {
		return s.Faultf("that is not a base URL; write a scheme, a host and at most a path, such as https://rdap.example.net")
	}
	// RDAP's own base URL, which IANA's registry lists, ends in /rdap/. Either form is taken.
	v.baseURL = strings.TrimRight(base.String(), "/")
	if strings.HasSuffix(strings.TrimRight(base.Path, "/")+"/", rdapPath) {
		v.baseURL = strings.TrimSuffix(v.baseURL+"/", rdapPath)
	}
	return nil
}

// listen reads the statement's first argument as an address. If that has no host, it is on each of hosts.
func (v *service) listen(s corefile.Statement, hosts []string, wanted socket) error {
	const examplePort = 8080 // Messages suggest it.
	addresses, err := listen.Parse("tcp", s.Args[0], hosts, 0)
	if err != nil {
		_, err = listen.Parse("tcp", s.Args[0], hosts, examplePort)
		return s.Faultf("%v", err)
	}
	for _, address := range addresses {
		if address.Port == 0 {
			return s.Faultf("%q has no port; write an address such as 127.0.0.1:%d", s.Args[0], examplePort)
		}
		wanted.Address, wanted.Place = address, s.Place
		v.sockets = append(v.sockets, wanted)
	}
	return nil
}
