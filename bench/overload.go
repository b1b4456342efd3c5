package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	colOffered  = "offered/s"
	colAnswered = "answered/s"
	colOfPeak   = "÷ the peak"
	colEarly    = "most MB, first third"
	colLate     = "most MB, last third"
	colRecovery = "ms to an answer after"
	colLostThen = "then lost % at half load"
)

func overload(b *bench) error {
	data := dataset{portedZone, b.sizes[0]}
	t := b.table(fmt.Sprintf("%v of overload, %s", b.overload, data.label()),
		colOffered, colAnswered, colOfPeak, colMemory, colEarly, colLate, colRecovery, colLostThen)
	services, err := b.services()
	if err != nil {
		return err
	}
	var setups []setup
	for _, k := range b.chosen(fastpath, chain) {
		setups = append(setups, setup{kind: k, data: data})
	}
	for _, closed := range services[1:] {
		setups = append(setups, closed.setup(data))
	}
	for _, what := range setups {
		s, err := b.start(what)
		if err == nil {
			err = b.overwhelm(t.row(what.kind.label), s, s.queries())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) overwhelm(r *row, s *server, queries traffic) error {
	const readings = 30
	defer b.stop(s)
	// A peak that is taken while the server still tidies up after its load would flatter the ratio.
	s.settle()
	usual, err := b.saturate(r, s, queries)
	if err != nil {
		return err
	}
	r.add(colMemory, s.memory())

	ctx, cancel := context.WithCancel(context.Background())
	var memory []float64
	var recovery time.Duration
	var recoveryErr error
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		for len(memory) < readings && !memoryIsShort() {
			time.Sleep(b.overload / readings)
			memory = append(memory, s.memory())
		}
		cancel()
		began, rule := time.Now(), string(s.data.appendRuleEnd(nil, 0))
		recoveryErr = s.Await(time.Minute, func() bool { return s.answersWithin(10*time.Millisecond, domainOf(0), rule) })
		recovery = time.Since(began)
	}()
	queries.rate = flood
	result, err := queries.run(ctx)
	<-watched
	if err != nil || recoveryErr != nil {
		return fmt.Errorf("%s: %w", r.Label, errors.Join(err, recoveryErr))
	}
	if len(memory) < readings {
		return fmt.Errorf("%s: memory ran short: %.0f MB", r.Label, memory)
	}
	if result.lost() == 0 {
		r.Note = "the load was not more than it could answer"
	}
	r.add(colOffered, float64(result.sent)/result.elapsed.Seconds())
	r.add(colAnswered, result.perSecond())
	r.add(colOfPeak, result.perSecond()/usual.perSecond())
	r.add(colEarly, slices.Max(memory[:readings/3]))
	r.add(colLate, slices.Max(memory[readings*2/3:]))
	r.add(colRecovery, recovery.Seconds()*1000)

	queries.rate = usual.perSecond() / 2
	after, err := queries.runFor(time.Second)
	r.add(colLostThen, 100*float64(after.lost())/float64(after.sent))
	return err
}
