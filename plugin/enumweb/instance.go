package enumweb

import (
	"cmp"
	"crypto/tls"

	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
	"github.com/dialtree/dialtree/plugin/internal/watch"
)

// An instance is all that one version of the Corefile asks of this plugin.
// It takes over the listeners and certificates of the running one.
type instance struct {
	front        block.Front
	services     []*service
	sites        []*site
	listeners    []*listener // the listeners of the sites, as far as they have been bound
	certificates watch.Set[*tls.Config]
}

var instances coredns.Instances[instance, *instance]

func (in *instance) add(b *block.Block, services []*service) error {
	in.services = append(in.services, services...)
	for _, v := range services {
		var secure func() *tls.Config
		if c := v.certificate; c != (watch.Certificate{}) {
			file := in.certificates.Use(c.Paths(), watch.DefaultInterval, log, c.Read)
			b.AddFile(block.File{Name: file.Name, Health: file.Health})
			secure = file.Value
		}
		for _, wanted := range v.sockets {
			for _, other := range in.sites {
				if other.Address == wanted.Address {
					return wanted.Faultf("%s:%d listens on %s already; name another port", other.File, other.Line, other.Address)
				}
			}
			in.sites = append(in.sites, &site{
				socket: wanted, block: b, suffix: v.suffix, baseURL: v.baseURL, tls: secure, tokens: v.tokens,
			})
		}
	}
	return nil
}

func (in *instance) warnings() (warnings []load.Fault) {
	for _, s := range in.sites {
		if s.admin {
			if host := s.Host; !host.IsLoopback() && !host.IsPrivate() {
				warnings = append(warnings, s.Faultf("the admin listener has no login, and %s may be public; "+
					"name a loopback or management address", s.Address))
			}
			continue
		}
		warnings = append(warnings, s.block.Unguarded(s.Place, "HTTP")...)
		warnings = append(warnings, s.tokenWarnings()...)
		if !s.block.HasZones() {
			warnings = append(warnings,
				s.Faultf("this server block has no zones; put enumweb in a block with enum, file, auto or secondary"))
		}
	}
	return warnings
}

// check does for `dialtree check` all that Prepare does, short of binding.
func (in *instance) check(report *check.Report) {
	report.Warn(in.warnings()...)
	for _, v := range in.services {
		if front, err := v.front(); err == nil {
			v.block.CheckMistakes(front, v.Statement, report)
		}
	}
	in.certificates.Check(report.Job)
}

// front returns how the service looks numbers up. The default apex is known only once enum is prepared.
func (v *service) front() (check.Front, error) {
	routes, err := resolver.New(nil, cmp.Or(v.suffix, v.block.Suffix()), nil)
	return check.Front{Resolver: routes, AnyTree: true}, err
}

// Prepare implements coredns.Instance.
func (in *instance) Prepare(previous *instance) error {
	for _, warning := range in.warnings() {
		log.Warning(warning.Error())
	}
	if err := in.prepare(previous); err != nil {
		return plugin.Error(pluginName, err)
	}
	return nil
}

func (in *instance) prepare(previous *instance) (err error) {
	if err := in.certificates.Load(previous.certificates); err != nil {
		return err
	}
	if err := in.front.PrepareZones(log); err != nil {
		return err
	}
	for _, s := range in.sites {
		s.suffix = cmp.Or(s.suffix, s.block.Suffix())
		s.resolver, err = resolver.New(nil, s.suffix, nil)
		if err != nil {
			return s.Faultf("%v", err)
		}
		s.front = clients.FrontOf(s.label(), clients.HTTP)
		// Connections wait on a new socket until the commit.
		l, err := acquire(s.Address)
		if err != nil {
			return s.Faultf("%v", err)
		}
		in.listeners = append(in.listeners, l)
	}
	return nil
}

// Commit implements coredns.Instance.
func (in *instance) Commit() {
	in.front.Start(in.serve, in.certificates)
	for _, v := range in.services {
		if front, err := v.front(); err == nil {
			in.front.WarnOnceLoaded(v.block, front, v.Statement, log)
		}
	}
}

func (in *instance) serve() {
	for i, l := range in.listeners {
		l.serve(in.sites[i])
	}
}

// Release implements coredns.Instance.
func (in *instance) Release() { in.front.Stop(in.releaseListeners) }

func (in *instance) releaseListeners() {
	for _, l := range in.listeners {
		l.release()
	}
}
