package main

import (
	"errors"
	"os"
	"path/filepath"
	"time"
)

// replace times a new dump from its delivery until it is served, with a state folder and transfers.
// That takes in the comparison, the journal and the accepted copy. The second of rest is part of it.
func replace(b *bench) error {
	data := dataset{portedTable, b.sizes[len(b.sizes)-1]}
	t := b.table("Replacing a dump of "+data.label(), colVisible, colLoadToBase, colPeak)
	labels, binaries := []string{fastpath.label}, []string{b.binary}
	if b.baseline != "" {
		labels, binaries = append(labels, baselineLabel), append(binaries, b.baseline)
	}
	versions := []string{filepath.Join(b.dataDir, "replace-1.csv"), filepath.Join(b.dataDir, "replace-2.csv")}
	defer os.Remove(versions[0])
	defer os.Remove(versions[1])
	// The second version has a hundredth more rows.
	larger := dataset{portedTable, data.size + data.size/100}
	if err := errors.Join(data.write(versions[0], markerRow(1)), larger.write(versions[1], markerRow(2))); err != nil {
		return err
	}
	err := b.interleave(len(binaries), func(i int) error {
		return b.replaceOnce(t.row(labels[i]), binaries[i], data, versions)
	})
	if b.baseline != "" {
		t.addRatios(colLoadToBase, colVisible, baselineLabel)
	}
	return err
}

func (b *bench) replaceOnce(r *row, binary string, data dataset, versions []string) error {
	served, next := filepath.Join(b.dataDir, "replace.csv"), filepath.Join(b.dataDir, "replace-next.csv")
	defer os.Remove(served)
	if err := errors.Join(os.Link(versions[0], served), os.Link(versions[1], next)); err != nil {
		return err
	}
	s, err := b.start(setup{
		kind: fastpath, data: data, path: served, binary: binary, cpus: b.bothCores(),
		properties: "state state\nreload 100ms", plugins: "transfer {\nto *\n}",
	})
	if err != nil {
		return err
	}
	defer b.stop(s)
	s.settle()
	began := time.Now()
	if err := os.Rename(next, served); err != nil {
		return err
	}
	err = s.awaitMarker(2, b.loadTimeout)
	r.add(colVisible, time.Since(began).Seconds())
	r.add(colPeak, s.peakMemory())
	return err
}
