package main

import (
	"errors"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"
)

const (
	colRateBefore = "updates/s before"
	colRateDuring = "updates/s during backups"
	colBackups    = "backups"
	colBackupTime = "s a backup"
	colPromised   = "acknowledged before the last"
	colUnrestored = "missing from it"

	backupRate = 2000 // updates a second
)

// backup copies the state again and again under a steady rate of updates. Then a second server
// starts on the last copy, and must have every update that was acknowledged before that copy began.
func backup(b *bench) error {
	t := b.table(fmt.Sprintf("Backups while %s updates a second are offered", figure(backupRate)),
		colRateBefore, colRateDuring, colBackups, colBackupTime, colPromised, colUnrestored)
	plain := setup{kind: chain, data: dataset{portedTable, b.sizes[0]}}
	s, err := b.start(withUpdates(plain))
	if err != nil {
		return err
	}
	s.settle()
	r := t.row(s.data.label())
	load := startSteadyUpdates(s)
	promised, err := b.backUpUnder(load, s, r)
	if err := errors.Join(err, load.end()); err != nil {
		return err
	}
	plain.properties = fmt.Sprintf("state %q", filepath.Join(s.dir, "copy"))
	restored, err := b.start(plain)
	if err != nil {
		return err
	}
	missing := 0
	for client, count := range promised {
		for n := range count {
			if !restored.answers(steadyUpdate(client, n)) {
				missing++
			}
		}
	}
	r.add(colPromised, promised.total())
	r.add(colUnrestored, float64(missing))
	if missing > 0 {
		return fmt.Errorf("the backup lacks %d acknowledged updates", missing)
	}
	return nil
}

// backUpUnder lets the state grow, and then backs it up for as long again. It returns what the last copy must have.
func (b *bench) backUpUnder(load *steadyUpdates, s *server, r *row) (promised updateCounts, err error) {
	time.Sleep(b.seconds)
	began, before := time.Now(), load.soFar().total()
	r.add(colRateBefore, before/began.Sub(load.began).Seconds())
	backups := 0.0
	for ; time.Since(began) < b.seconds; backups++ {
		promised = load.soFar()
		command := exec.Command(b.binary, "backup", "copy")
		command.Dir = s.dir
		if output, err := command.CombinedOutput(); err != nil {
			return promised, fmt.Errorf("the backup failed: %w\n%s", err, output)
		}
	}
	seconds := time.Since(began).Seconds()
	r.add(colRateDuring, (load.soFar().total()-before)/seconds)
	r.add(colBackups, backups)
	r.add(colBackupTime, seconds/backups)
	return promised, nil
}

// updateCounts says how many updates of each client are acknowledged.
type updateCounts [updateClients]int

func (c updateCounts) total() (sum float64) {
	for _, count := range c {
		sum += float64(count)
	}
	return sum
}

// steadyUpdates offers backupRate updates a second, each for a number of its own.
type steadyUpdates struct {
	began        time.Time
	acknowledged [updateClients]atomic.Int64
	failures     [updateClients]error
	ending       atomic.Bool
	clients      sync.WaitGroup
}

// steadyUpdate returns the name and the host of a client's n-th update.
func steadyUpdate(client, n int) (name, host string) {
	i := n*updateClients + client
	return domainOf(i), fmt.Sprintf("ported%d.example.net", i)
}

func startSteadyUpdates(s *server) *steadyUpdates {
	load := &steadyUpdates{began: time.Now()}
	for client := range updateClients {
		load.clients.Go(func() { load.failures[client] = load.send(s.address, client) })
	}
	return load
}

// send keeps to a timetable, so a client that has been held up catches up.
func (load *steadyUpdates) send(address string, client int) error {
	socket, err := net.Dial("udp", address)
	if err != nil {
		return err
	}
	defer socket.Close()
	for n := 0; !load.ending.Load(); n++ {
		due := time.Duration(n*updateClients+client) * time.Second / backupRate
		time.Sleep(time.Until(load.began.Add(due)))
		name, host := steadyUpdate(client, n)
		if err := port(socket, name, host); err != nil {
			return err
		}
		load.acknowledged[client].Add(1)
	}
	return nil
}

func (load *steadyUpdates) soFar() (counts updateCounts) {
	for client := range counts {
		counts[client] = int(load.acknowledged[client].Load())
	}
	return counts
}

func (load *steadyUpdates) end() error {
	load.ending.Store(true)
	load.clients.Wait()
	return errors.Join(load.failures[:]...)
}
