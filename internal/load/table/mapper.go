package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/naptr"
)

// A mapper turns rows of cells into records. It is for one goroutine.
type mapper struct {
	// warn, if set, hears of records that load but may fail a call. It is not
	// told again of a record that a recent row had too.
	warn func(message string)

	records    []recordTemplate
	uriColumns []int
	checker    naptr.Checker

	// Most tables have few routes, so records are made and checked once for each.
	recent    [4096]recordSet
	signature []byte
}

// recordSet is the records that one combination of cells yields.
type recordSet struct {
	valid     bool
	signature []byte   // the cells
	naptrs    [][]byte // slices of wire
	wire      []byte
}

// maxSignature keeps odd rows from pinning memory in mapper.recent.
const maxSignature = 1024

func newMapper(bound plan) *mapper {
	return &mapper{records: bound.records, uriColumns: columnsOf(bound.uriTemplates()...)}
}

// mapRow returns the wire data of a row's NAPTRs, which is good until the next call.
// There are none if every rule names an empty cell. It may clean the cells in place.
func (m *mapper) mapRow(cells [][]byte) ([][]byte, error) {
	m.signature = m.signature[:0]
	for _, column := range m.uriColumns {
		m.signature = append(binary.AppendUvarint(m.signature, uint64(len(cells[column]))), cells[column]...)
	}
	set := &m.recent[xxhash.Sum64(m.signature)%uint64(len(m.recent))]
	if !set.valid || !bytes.Equal(set.signature, m.signature) {
		if err := m.fill(set, cells); err != nil {
			*set = recordSet{}
			return nil, err
		}
		set.valid = len(m.signature) <= maxSignature
		if set.valid {
			set.signature = append(set.signature[:0], m.signature...)
		}
	}
	return set.naptrs, nil
}

func (m *mapper) fill(set *recordSet, cells [][]byte) (err error) {
	for _, column := range m.uriColumns {
		if doubt := doubtEncoding(cells[column]); doubt != "" && m.warn != nil {
			m.warn(doubt)
		}
		cells[column] = clean(cells[column])
		if m.warn != nil && isSpacedNumber(cells[column]) {
			m.warn(fmt.Sprintf("the number %.60q is percent-encoded in the URI, where a switch may not read it; "+
				"write it with 0 to 9 and no spaces", load.ToUTF8(cells[column])))
		}
	}
	set.wire, set.naptrs = set.wire[:0], set.naptrs[:0]
	for _, record := range m.records {
		if !record.uri.filled(cells) {
			continue
		}
		start := len(set.wire)
		if set.wire, err = record.appendRecord(set.wire, cells); err != nil {
			return err
		}
		rdata := set.wire[start:]
		if host := encodedHost(rdata); host != nil && m.warn != nil {
			m.warn(fmt.Sprintf("the URI's host %.60q cannot be looked up; "+
				"remove spaces and comments from the cell, and write other letters in the xn-- form", host))
		}
		for _, finding := range m.checker.Check(rdata, 0) {
			if finding.Fatal {
				return errors.New(finding.Field + ": " + finding.Message)
			} else if m.warn != nil {
				m.warn(finding.Field + ": " + finding.Message)
			}
		}
		set.naptrs = append(set.naptrs, rdata)
	}
	return nil
}
