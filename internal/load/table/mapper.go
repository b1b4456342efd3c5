package table

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/dialtree/dialtree/internal/e164"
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

	needsCode   bool        // Some record has {national}.
	countryCode e164.Number // of the current row, if needsCode

	recent    routeCache
	signature []byte   // the current row's cells that go into its records
	naptrs    [][]byte // slices of wire
	wire      []byte
}

func newMapper(bound plan) *mapper {
	uris := bound.uriTemplates()
	needsCode := slices.Contains(slices.Concat(uris...), countryCodePart)
	return &mapper{records: bound.records, uriColumns: columnsOf(uris...), needsCode: needsCode}
}

// mapRow gives a row a route, or else the wire data of its NAPTRs, which is good until the next call.
// It gets neither if every rule names an empty cell. mapRow may clean the cells in place.
func (m *mapper) mapRow(cells [][]byte, row *Row) (err error) {
	m.signature = m.signature[:0]
	if m.needsCode {
		if m.countryCode, err = soleCountryCode(row.Key); err != nil {
			return err
		}
		m.signature = binary.AppendUvarint(m.signature, m.countryCode.Value())
	}
	for _, column := range m.uriColumns {
		m.signature = append(binary.AppendUvarint(m.signature, uint64(len(cells[column]))), cells[column]...)
	}
	route, state := m.recent.get(m.signature)
	switch state {
	case unknown:
		if err := m.fill(cells, m.warn); err != nil {
			return err
		}
		m.recent.note(m.signature)
		row.NAPTRs = m.naptrs
	case seenOnce:
		if err := m.fill(cells, nil); err != nil {
			return err
		}
		m.recent.put(m.signature, m.naptrs)
		row.NAPTRs = m.naptrs
	default:
		row.route = route
	}
	return nil
}

// fill makes a row's records. warn may be nil.
func (m *mapper) fill(cells [][]byte, warn func(message string)) (err error) {
	spaced := false // The checker would find the same fault again.
	for _, column := range m.uriColumns {
		if doubt := doubtEncoding(cells[column]); doubt != "" && warn != nil {
			warn(doubt)
		}
		cells[column] = clean(cells[column])
		if warn != nil && isSpacedNumber(cells[column]) {
			spaced = true
			warn(fmt.Sprintf("the number %.60q is percent-encoded in the URI, where a switch may not read it; "+
				"write it with 0 to 9 and no spaces", load.ToUTF8(cells[column])))
		}
	}
	m.wire, m.naptrs = m.wire[:0], m.naptrs[:0]
	for _, record := range m.records {
		if !record.uri.filled(cells) {
			continue
		}
		start := len(m.wire)
		if m.wire, err = record.appendRecord(m.wire, cells, m.countryCode); err != nil {
			return err
		}
		rdata := m.wire[start:]
		if host := encodedHost(rdata); host != nil && warn != nil {
			warn(fmt.Sprintf("the URI's host %.60q cannot be looked up; "+
				"remove spaces and comments from the cell, and write other letters in the xn-- form", host))
		}
		for _, finding := range m.checker.Check(rdata, 0) {
			if finding.Fatal {
				return errors.New(finding.Field + ": " + finding.Message)
			} else if warn != nil && !spaced {
				warn(finding.Field + ": " + finding.Message)
			}
		}
		m.wire = record.audience.Mark(m.wire)
		m.naptrs = append(m.naptrs, m.wire[start:])
	}
	return nil
}
