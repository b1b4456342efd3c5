package irislwz

import (
	"crypto/tls"
	"errors"
	"slices"

	"github.com/coredns/coredns/plugin"
	"github.com/pires/go-proxyproto"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/registration"
	"github.com/dialtree/dialtree/internal/registry"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/watch"
)

// An instance is all that one version of the Corefile asks of this plugin.
// It takes over the listeners and files of the running one.
type instance struct {
	front        block.Front
	blocks       []*irisBlock
	assignments  []*assignment
	registries   watch.Set[*registry.Data]
	certificates watch.Set[*tls.Config]
}

var instances coredns.Instances[instance, *instance]

// An assignment is what one address is to serve.
type assignment struct {
	socket   // as the Corefile first named it
	sites    []*iris.Site
	tls      func() *tls.Config        // nil except for XPCS
	proxies  proxyproto.ConnPolicyFunc // that of the last block with proxyproto, as for DNS; may be nil
	listener *listener
}

func (in *instance) add(b *irisBlock) error {
	in.blocks = append(in.blocks, b)
	for _, s := range b.services {
		s.site.Data = func() *registry.Data { return nil }
		if len(s.files) > 0 {
			read := func(job *load.Job) *registry.Data { return registration.Load(job, s.files, s.charset) }
			file := in.registries.UseAs(s.encoding, s.files, s.reload, log, read)
			s.site.Data = file.Value
			b.AddFile(block.File{Name: file.Name, Health: file.Health})
		}
		b.OfferRegistrations(block.Registrations{Data: s.site.Data, From: s.site.From})
		for _, socket := range s.sockets {
			if err := in.assign(socket, s, b); err != nil {
				return err
			}
		}
	}
	return nil
}

func (in *instance) assign(wanted socket, s *service, b *irisBlock) error {
	at := slices.IndexFunc(in.assignments, func(a *assignment) bool { return a.Address == wanted.Address })
	if at < 0 {
		at, in.assignments = len(in.assignments), append(in.assignments, &assignment{socket: wanted})
	}
	a := in.assignments[at]
	if a.Certificate != wanted.Certificate {
		return wanted.Faultf("%s:%d uses %s with other TLS settings; give both lines the same, or another port", a.File,
			a.Line, a.Address)
	}
	if c := a.Certificate; c != (watch.Certificate{}) {
		a.tls = in.certificates.Use(c.Paths(), s.reload, log, c.Read).Value
	}
	if policy := b.Config.ProxyProtoConnPolicy; policy != nil {
		a.proxies = policy
	}
	if !slices.Contains(a.sites, &s.site) {
		a.sites = append(a.sites, &s.site)
	}
	return nil
}

func (in *instance) warnings() (warnings []load.Fault) {
	for _, b := range in.blocks {
		for _, s := range b.services {
			warnings = append(warnings, s.warnings...)
			warnings = append(warnings, b.Unproxied(s.Place, "IRIS", len(s.site.From) > 0)...)
			for _, name := range []string{"acl", "view"} {
				if b.Has(name) && len(s.site.From) == 0 && !b.HasClients() {
					warnings = append(warnings, s.Faultf(
						"%s does not apply to IRIS, so anyone may ask about these zones; add `from` with the networks that may", name))
				}
			}
			if !b.HasZones() {
				warnings = append(warnings,
					s.Faultf("this server block has no zones; put irislwz in a block with enum, file, auto or secondary"))
			}
		}
	}
	return warnings
}

// check does for `dialtree check` all that prepare does, short of binding.
func (in *instance) check(report *check.Report) {
	report.Warn(in.warnings()...)
	in.registries.Check(report.Job)
	in.certificates.Check(report.Job)
}

// Prepare implements coredns.Instance.
func (in *instance) Prepare(previous *instance) error {
	for _, warning := range in.warnings() {
		log.Warning(warning.Error())
	}
	if err := errors.Join(in.registries.Load(previous.registries),
		in.certificates.Load(previous.certificates)); err != nil {
		return plugin.Error(pluginName, err)
	}
	if err := in.front.PrepareZones(log); err != nil {
		return plugin.Error(pluginName, err)
	}
	// Binding comes last: packets wait on a new socket until the commit.
	for _, a := range in.assignments {
		var err error
		if a.listener, err = acquire(a.Address); err != nil {
			return plugin.Error(pluginName, a.Faultf("%v", err))
		}
	}
	return nil
}

// Commit implements coredns.Instance.
func (in *instance) Commit() { in.front.Start(in.serve, in.registries, in.certificates) }

func (in *instance) serve() {
	for _, a := range in.assignments {
		a.listener.SetProxyPolicy(a.proxies)
		a.listener.serve(a.sites, a.tls)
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
