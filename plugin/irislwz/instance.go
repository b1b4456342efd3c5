package irislwz

import (
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/registration"
	"github.com/dialtree/dialtree/internal/registry"
)

// An instance is all that one version of the Corefile asks of this plugin.
// It takes over the listeners and files of the running one.
type instance struct {
	blocks       []*block
	assignments  []*assignment
	registries   fileSet[registry.Data]
	certificates fileSet[tls.Config]

	serving atomic.Bool
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// running is the instance that was committed last.
var running atomic.Pointer[instance]

// An assignment is what one address is to serve.
type assignment struct {
	socket   // as it was first named
	sites    []*iris.Site
	tls      func() *tls.Config // nil but for XPCS
	listener *listener
}

func (in *instance) add(b *block) error {
	in.blocks = append(in.blocks, b)
	for _, s := range b.services {
		s.site.Data = func() *registry.Data { return nil }
		if len(s.files) > 0 {
			s.site.Data = in.registries.use(s.files, s.reload, func(job *load.Job) *registry.Data { return registration.Load(job, s.files) }).current
		}
		for _, socket := range s.sockets {
			if err := in.assign(socket, s); err != nil {
				return err
			}
		}
	}
	return nil
}

func (in *instance) assign(wanted socket, s *service) error {
	at := slices.IndexFunc(in.assignments, func(a *assignment) bool { return a.address == wanted.address })
	if at < 0 {
		at, in.assignments = len(in.assignments), append(in.assignments, &assignment{socket: wanted})
	}
	a := in.assignments[at]
	if a.credentials != wanted.credentials {
		return wanted.faultf("%s:%d uses %s with other TLS settings; give both lines the same, or another port", a.file, a.line, a.address)
	}
	if c := a.credentials; c != (credentials{}) {
		a.tls = in.certificates.use([]string{c.certificate, c.key, c.authorities}, s.reload, c.read).current
	}
	if !slices.Contains(a.sites, &s.site) {
		a.sites = append(a.sites, &s.site)
	}
	return nil
}

// warnings needs the handlers, which exist once CoreDNS has made its servers.
func (in *instance) warnings() (warnings []load.Fault) {
	for _, b := range in.blocks {
		for _, s := range b.services {
			for _, name := range []string{"acl", "view"} {
				if b.has(name) && len(s.site.From) == 0 {
					warnings = append(warnings, s.faultf("%s does not apply to IRIS, so anyone may ask about these zones; add `from` with the networks that may", name))
				}
			}
			if !slices.ContainsFunc(zonePlugins, b.has) {
				warnings = append(warnings, s.faultf("this server block has no zones; put irislwz in a block with enum, file, auto or secondary"))
			}
		}
	}
	return warnings
}

// has also works under `dialtree check`, which may not have made the servers.
func (b *block) has(name string) bool {
	if len(b.server.Handlers()) > 0 {
		return b.server.Handler(name) != nil
	}
	return slices.ContainsFunc(b.server.Plugin, func(compile plugin.Plugin) bool { return compile(nil).Name() == name })
}

// check does for `dialtree check` all that prepare does, short of binding.
func (in *instance) check(report *check.Report) {
	for _, w := range in.warnings() {
		report.Job().Warnf(w.File, w.Line, "%s", w.Message)
	}
	for _, key := range slices.Sorted(maps.Keys(in.registries)) {
		in.registries[key].source.Load().Read(report.Job())
	}
	for _, key := range slices.Sorted(maps.Keys(in.certificates)) {
		in.certificates[key].source.Load().Read(report.Job())
	}
}

func (in *instance) prepare() error {
	previous := running.Load()
	if previous == nil {
		previous = new(instance)
	}
	for _, warning := range in.warnings() {
		log.Warning(warning.Error())
	}
	if err := errors.Join(append(in.registries.load(previous.registries), in.certificates.load(previous.certificates)...)...); err != nil {
		return plugin.Error(pluginName, err)
	}
	keys, err := corefileKeys()
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	for _, b := range in.blocks {
		b.zones.allKeys = keys
	}
	in.refreshZones()
	// Binding comes last: packets wait on a new socket until the commit.
	for _, a := range in.assignments {
		if a.listener, err = acquire(a.address); err != nil {
			return plugin.Error(pluginName, a.faultf("%v", err))
		}
	}
	return nil
}

func (in *instance) refreshZones() {
	for _, b := range in.blocks {
		b.zones.refresh()
	}
}

func (in *instance) commit() {
	in.refreshZones()
	for _, a := range in.assignments {
		a.listener.serve(a.sites, a.tls)
	}
	var ctx context.Context
	ctx, in.stop = context.WithCancel(context.Background())
	in.registries.follow(ctx, &in.workers)
	in.certificates.follow(ctx, &in.workers)
	for _, b := range in.blocks {
		in.workers.Go(func() { b.zones.follow(ctx) })
	}
	in.serving.Store(true)
	running.Store(in)
}

func (in *instance) release() {
	running.CompareAndSwap(in, nil)
	in.serving.Store(false)
	for _, a := range in.assignments {
		if a.listener != nil {
			a.listener.release()
		}
	}
	if in.stop != nil {
		in.stop()
	}
	in.workers.Wait()
}
