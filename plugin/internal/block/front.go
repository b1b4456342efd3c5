package block

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// A Front is the part that the instances of all fronts have in common: the blocks that
// they answer for, their readiness, and the following of zones and files. The zero value is ready.
type Front struct {
	blocks []*Block

	serving atomic.Bool
	running context.Context // ends at Stop
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Followed is a set of files that are reloaded after each edit, until ctx ends.
type Followed interface {
	Follow(ctx context.Context, workers *sync.WaitGroup)
}

// Join enters the front in the server block that c is setting up, and returns that block.
func (f *Front) Join(c *caddy.Controller, pluginName string) *Block {
	if len(f.blocks) == 0 {
		coredns.AfterFirstStartup(c, f.refreshZones)
	}
	b := Of(c)
	if !slices.Contains(f.blocks, b) {
		f.blocks = append(f.blocks, b)
	}
	b.Config.AddPlugin(func(next plugin.Handler) plugin.Handler { return frontHandler{pluginName, f, next} })
	return b
}

// PrepareZones makes the Zones of each server block usable. A front calls it when it is prepared,
// which is after enum.
func (f *Front) PrepareZones(log logs.Logger) error {
	for _, b := range f.blocks {
		if err := b.prepareZones(log); err != nil {
			return err
		}
	}
	return nil
}

func (f *Front) refreshZones() {
	for _, b := range f.blocks {
		b.refreshZones()
	}
}

// Start calls serve, which is to point the listeners at this instance, once the zones are up to date.
// The front is ready from then on, and follows its zones and files.
func (f *Front) Start(serve func(), files ...Followed) {
	f.refreshZones()
	serve()
	f.running, f.stop = context.WithCancel(context.Background())
	for _, set := range files {
		set.Follow(f.running, &f.workers)
	}
	for _, b := range f.blocks {
		f.workers.Go(func() { b.followZones(f.running) })
	}
	f.serving.Store(true)
}

// Stop ends what Start began, if it was called. It calls release, which is to give up the listeners.
func (f *Front) Stop(release func()) {
	f.serving.Store(false)
	release()
	if f.stop != nil {
		f.stop()
	}
	f.workers.Wait()
}

// A frontHandler stands for a front in the plugin chain. It takes no part in DNS, but the ready plugin looks there.
type frontHandler struct {
	name  string
	front *Front
	next  plugin.Handler
}

// Name implements plugin.Handler.
func (h frontHandler) Name() string { return h.name }

// Ready implements ready.Readiness.
func (h frontHandler) Ready() bool { return h.front.serving.Load() }

// ServeDNS implements plugin.Handler.
func (h frontHandler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	return PassOn(ctx, h.name, h.next, w, r)
}

// IsFront reports whether a handler only stands in the chain for a front.
func IsFront(handler plugin.Handler) bool {
	_, ok := handler.(frontHandler)
	return ok
}

// AnswersDNS reports whether handler, which may be nil, or any after it can answer a query.
func AnswersDNS(handler plugin.Handler) bool {
	if h, ok := handler.(frontHandler); ok {
		return AnswersDNS(h.next)
	}
	return handler != nil
}
