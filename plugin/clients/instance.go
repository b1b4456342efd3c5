package clients

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/coredns/coredns/plugin"

	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/lookuplog"
	"github.com/dialtree/dialtree/plugin/internal/block"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// An instance is all that one version of the Corefile asks of this plugin.
// It takes over the allowances of the running one.
type instance struct {
	blocks  []*clientsBlock
	stop    context.CancelFunc
	workers sync.WaitGroup

	logs          []*lookuplog.Log
	closeLogsOnce sync.Once
}

var instances coredns.Instances[instance, *instance]

// check reads for `dialtree check` what Prepare would.
func (in *instance) check(report *check.Report) {
	report.Fail(in.checkRecordFiles())
	for _, b := range in.blocks {
		if list := b.read(report.Job()); list != nil {
			b.SetGate(clients.NewGate(list, b.strangers, nil)) // The check of enum asks it about the secondaries.
		}
	}
}

// Prepare implements coredns.Instance.
func (in *instance) Prepare(previous *instance) error {
	if err := in.checkRecordFiles(); err != nil {
		return plugin.Error(pluginName, err)
	}
	for _, b := range in.blocks {
		// What is read depends on the Corefile too, so it is never taken over from the running instance.
		b.list = load.Watch(b.read, log, func(time.Duration) { b.applyEdit() })
		if err := b.list.Load(context.Background()); err != nil {
			return plugin.Error(pluginName, fmt.Errorf("cannot load the clients:\n%w", err))
		}
		if b.path != "" {
			b.AddFile(block.File{Name: b.path, Health: b.list.Health})
		}
		records, err := in.openRecords(b)
		if err != nil {
			return plugin.Error(pluginName, err)
		}
		b.SetGate(clients.NewGate(b.list.Value(), b.strangers, previous.gateOf(b)))
		b.Gate().SetRecords(records)
	}
	return nil
}

// gateOf returns the gate of the server block that next replaces, or nil if next is a new block.
func (in *instance) gateOf(next *clientsBlock) *clients.Gate {
	for _, b := range in.blocks {
		if overlap(b.Keys, next.Keys) && overlap(b.Config.ListenHosts, next.Config.ListenHosts) &&
			b.Config.ViewName == next.Config.ViewName {
			return b.Gate()
		}
	}
	return nil
}

func overlap(these, those []string) bool {
	return slices.ContainsFunc(these, func(text string) bool { return slices.Contains(those, text) })
}

// Commit implements coredns.Instance.
func (in *instance) Commit() {
	var ctx context.Context
	ctx, in.stop = context.WithCancel(context.Background())
	for _, b := range in.blocks {
		if b.path != "" {
			stillServing := "still serving the clients of the last good version of " + b.path
			in.workers.Go(func() { b.list.Follow(ctx, b.reload, stillServing) })
		}
	}
	in.workers.Go(func() { load.Poll(ctx, clients.SampleInterval, in.sampleRates) })
}

func (in *instance) sampleRates() {
	for _, b := range in.blocks {
		b.Gate().Sample(clients.Now())
	}
}

// applyEdit puts in force the list that has just been read. At the first read there is no gate yet.
func (b *clientsBlock) applyEdit() {
	if gate := b.Gate(); gate != nil {
		gate.SetList(b.list.Value())
		log.Info("loaded " + logs.Printable(b.path))
	}
}

// Release implements coredns.Instance.
func (in *instance) Release() {
	if in.stop != nil {
		in.stop()
	}
	in.workers.Wait()
	in.closeLogsOnce.Do(in.closeLogs)
	// Without this plugin in the next Corefile, nothing would write the last rows at a shutdown.
	if instances.Running() == nil {
		lookuplog.FlushUsages(false)
	}
}
