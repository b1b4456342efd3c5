package enumsip

import (
	"cmp"
	"net/netip"

	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/internal/sip"
	"github.com/dialtree/dialtree/internal/zone"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/listen"
)

// An instance is all that one version of the Corefile asks of this plugin.
// It takes over the sockets of the running one.
type instance struct {
	front       block.Front
	directives  []*directive
	assignments []*assignment
}

var instances coredns.Instances[instance, *instance]

// An assignment is what one socket is to serve.
type assignment struct {
	*directive
	address  listen.Address
	service  *sip.Service
	listener *listener
}

func (in *instance) add(directives []*directive) error {
	for _, d := range directives {
		for _, address := range d.addresses {
			for _, other := range in.assignments {
				if other.address == address {
					return d.Faultf("%s:%d answers SIP on %s already; give each enumsip an address of its own",
						other.File, other.Line, address)
				}
			}
			in.assignments = append(in.assignments, &assignment{directive: d, address: address})
		}
		in.directives = append(in.directives, d)
	}
	return nil
}

// checkBlocks refuses a listener that could only say 404.
func (in *instance) checkBlocks() error {
	for _, d := range in.directives {
		if !d.block.HasZones() {
			return d.Faultf("this server block has no zones; put enumsip in the block that has enum")
		}
	}
	return nil
}

// check does for `dialtree check` all that Prepare does, short of binding.
func (in *instance) check(report *check.Report) {
	report.Fail(in.checkBlocks())
	for _, d := range in.directives {
		report.Warn(d.warnings()...)
		if front, err := d.front(); err == nil {
			d.block.CheckMistakes(front, d.Statement, report)
		}
	}
}

func (d *directive) warnings() []load.Fault {
	return append(d.block.Unguarded(d.Place, "SIP"), d.block.Unproxied(d.Place, "SIP", false)...)
}

// front returns how the directive looks numbers up. The default apex is known only once enum is prepared.
func (d *directive) front() (check.Front, error) {
	routes, err := resolver.New(nil, cmp.Or(d.suffix, d.block.Suffix()), d.services)
	return check.Front{Resolver: routes, Label: d.branch, Country: d.country, Strip: d.strip}, err
}

// Prepare implements coredns.Instance.
func (in *instance) Prepare(*instance) error {
	if err := in.prepare(); err != nil {
		return plugin.Error(pluginName, err)
	}
	return nil
}

func (in *instance) prepare() (err error) {
	if err := in.checkBlocks(); err != nil {
		return err
	}
	for _, d := range in.directives {
		for _, warning := range d.warnings() {
			log.Warning(warning.Error())
		}
	}
	if err := in.front.PrepareZones(log); err != nil {
		return err
	}
	for _, a := range in.assignments {
		if a.service, err = a.newService(); err != nil {
			return a.Faultf("%v", err)
		}
		a.block.AddRedirector(block.Redirector{Place: a.Place, Address: a.address.String(), Service: a.service})
		if a.listener, err = acquire(a.address); err != nil {
			return a.Faultf("%v", err)
		}
	}
	return nil
}

func (a *assignment) newService() (*sip.Service, error) {
	settings, err := a.front()
	if err != nil {
		return nil, err
	}
	routes := settings.Resolver
	front := clients.FrontOf(a.address.Label(), clients.SIP)
	return &sip.Service{
		Country:    a.country,
		Strip:      a.strip,
		ReplyToVia: a.replyToVia,
		LacksData:  routes.LacksData,
		Admit: func(asker netip.Addr, lookups int) (clients.Pass, *zone.Catalog) {
			admission := a.block.Admit(asker, front, lookups)
			return admission.Pass, admission.Catalog
		},
		Resolve: func(zones *zone.Catalog, number e164.Number) (resolver.Result, error) {
			return a.block.Resolve(routes, zones, number, a.branch)
		},
	}, nil
}

// Commit implements coredns.Instance.
func (in *instance) Commit() {
	in.front.Start(in.serve)
	for _, d := range in.directives {
		if front, err := d.front(); err == nil {
			in.front.WarnOnceLoaded(d.block, front, d.Statement, log)
		}
	}
}

func (in *instance) serve() {
	for _, a := range in.assignments {
		a.listener.SetProxyPolicy(a.block.Config.ProxyProtoConnPolicy)
		a.listener.serve(a.service)
	}
}

// Release implements coredns.Instance.
func (in *instance) Release() { in.front.Stop(in.releaseListeners) }

func (in *instance) releaseListeners() {
	for _, a := range in.assignments {
		if a.listener != nil {
			a.listener.release()
		}
	}
}
