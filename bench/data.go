package main

import (
	"bufio"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"

	"github.com/cespare/xxhash/v2"
)

// Every number is +436 and nine more digits.
const (
	origin     = "3.4.e164.arpa."
	carriers   = 40
	maxNumbers = 500e6 // the rest of the plan is for misses

	zoneHead = "$ORIGIN " + origin + `
$TTL 3600
@ SOA ns.example.net. hostmaster.example.net. 1 7200 900 1209600 300
@ NS ns.example.net.
`
	tableRule = "naptr 100 10 E2U+sip sip:{e164}@carrier{carrier}.example.net"
)

// mix is the finalizer of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// digitsOf returns the digits of the i-th number. A Feistel network scatters
// them over the plan with no repeat, so that nothing has to be remembered.
func digitsOf(i int) [12]byte {
	const high, low = 31250, 32000 // their product is 10^9
	a, b := uint64(i)/low, uint64(i)%low
	for round := uint64(1); round <= 2; round++ {
		a = (a + mix(b+round<<32)>>8) % high
		b = (b + mix(a+round<<40)>>8) % low
	}
	digits := [12]byte{'4', '3', '6'}
	for at, n := len(digits)-1, a*low+b; at >= 3; at, n = at-1, n/10 {
		digits[at] = '0' + byte(n%10)
	}
	return digits
}

func appendCarrier(b []byte, i int) []byte {
	carrier := byte(mix(uint64(i)) % carriers)
	return append(b, '0'+carrier/10, '0'+carrier%10)
}

// appendOwner appends the i-th number's name relative to the origin.
func appendOwner(b []byte, i int) []byte {
	digits := digitsOf(i)
	for at := len(digits) - 1; at > 2; at-- {
		b = append(b, digits[at], '.')
	}
	return append(b, digits[2])
}

func domainOf(i int) string { return string(appendOwner(nil, i)) + "." + origin }

// A form is how a dataset is written.
type form string

const (
	portedZone   form = "ported.zone"   // each URI has the number's own digits and one of 40 carriers
	distinctZone form = "distinct.zone" // each URI has a user part that no other has
	portedTable  form = "ported.csv"    // the first, as a number table

	// These tables keep their density at any size. See scatter.go.
	sparseTable form = "sparse.csv" // one number in 100, with 40 carriers
	routedTable form = "routed.csv" // one number in 100, with 30,000 routing numbers
	denseTable  form = "dense.csv"  // one number in 10, with 40 carriers
)

// A dataset is the first size numbers, in no order.
type dataset struct {
	form form
	size int
}

// appendRuleEnd appends what the i-th number's regexp must end in. For a zone, that is all of it.
func (d dataset) appendRuleEnd(b []byte, i int) []byte {
	switch d.form {
	case routedTable:
		return append(appendRoutingNumber(append(b, "@carrier"...), i), ".example.net!"...)
	case portedZone:
		digits := digitsOf(i)
		b = append(append(b, "!^.*$!sip:+"...), digits[:]...)
	case distinctZone:
		b = strconv.AppendUint(append(b, "!^.*$!sip:"...), mix(uint64(i)+1), 36)
	}
	return append(appendCarrier(append(b, "@carrier"...), i), ".example.net!"...)
}

func (d dataset) appendLine(b []byte, i int) []byte {
	if d.isTable() {
		digits := d.digitsOf(i)
		b = append(append(append(b, '+'), digits[:]...), ',')
		if d.form == routedTable {
			return append(appendRoutingNumber(b, i), '\n')
		}
		return append(appendCarrier(b, i), '\n')
	}
	b = append(appendOwner(b, i), ` NAPTR 100 10 "u" "E2U+sip" "`...)
	return append(d.appendRuleEnd(b, i), "\" .\n"...)
}

func (d dataset) isTable() bool { return filepath.Ext(string(d.form)) == ".csv" }

func (d dataset) head() string {
	if d.isTable() {
		return "number,carrier\n"
	}
	return zoneHead
}

// write puts the dataset, and then tail, at path in one step.
func (d dataset) write(path, tail string) error {
	file, err := os.Create(path + ".new")
	if err != nil {
		return err
	}
	w := bufio.NewWriterSize(file, 1<<20)
	_, _ = w.WriteString(d.head()) // Flush reports the first error
	for i := range d.size {
		_, _ = w.Write(d.appendLine(w.AvailableBuffer(), i))
	}
	_, _ = w.WriteString(tail)
	// Synced now, so that writing it back does not disturb a measurement.
	if err := errors.Join(w.Flush(), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// file returns the path of the dataset, which it generates unless an earlier run has.
func (b *bench) file(d dataset) (string, error) {
	version := uint32(xxhash.Sum64(d.appendLine([]byte(d.head()), 1))) // an older generator's file is not ours
	path := filepath.Join(b.dataDir, fmt.Sprintf("%s-%08x-%s", sizeText(d.size), version, d.form))
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	log.Printf("generating %s", path)
	return path, d.write(path, "")
}

func (d dataset) label() string { return sizeText(d.size) + " numbers" }
