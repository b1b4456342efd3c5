package journal

import (
	"encoding/binary"
	"time"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// Kind says what an Entry records. The values are stored.
type Kind uint8

// The kinds of Entry.
const (
	// Changed lists rows or names of one source, as they were and as they became.
	Changed Kind = 1
	// Added is the first load of a table that the zone did not have before.
	Added Kind = 2
	// Loaded is a new version of a source whose earlier content is not known.
	Loaded Kind = 3
	// Dropped is the end of a source.
	Dropped Kind = 4
	// Rearranged is a change of the settings that place and rank the sources.
	Rearranged Kind = 5
	// Gap says that entries before it are missing.
	Gap Kind = 6
	// Started is a start of the server.
	Started Kind = 7
	// Resumed is the end of a time in which the zone had expired, and so was not served.
	Resumed Kind = 8
)

// CanUndo reports whether the zone before such an entry can be told from the zone after it.
func (k Kind) CanUndo() bool { return k == Changed || k == Added || k == Started || k == Resumed }

// Role says which part of a zone a source fills. The values are stored.
type Role uint8

// The roles of a source. An entry about the whole zone has none.
const (
	Master  Role = 1 // the master file, or a secondary's transferred zone
	Updates Role = 2
	Table   Role = 3
)

// Source is where a change comes from.
type Source struct {
	Role  Role
	ID    uint64 // stays the same across reloads and restarts, while Name may change
	Name  string
	Label string // a table's branch label
}

// Header is all that an Entry says apart from its time and its lists.
type Header struct {
	Kind   Kind
	Source Source
	By     string // who made the change
	Note   string // a sentence for the operator
	// These say for whom a table's marked NAPTRs were and are.
	ClientsBefore, ClientsAfter zone.Audiences
	// UnknownSince is set if the journal cannot tell what was served from then until this entry.
	UnknownSince time.Time
}

// Entry is an accepted change, or as much of it as a search has asked for.
type Entry struct {
	Header
	Time  time.Time
	Rows  []Row
	Spans []Span
	Holes []Hole
	Names []Name

	// draft tells the frames of one large change from those of another with the same time.
	draft uint64
}

// Items counts the entry's rows, spans, holes and names.
func (e *Entry) Items() int { return len(e.Rows) + len(e.Spans) + len(e.Holes) + len(e.Names) }

// Row is the NAPTRs of one key of a table, in wire form and marked with their zone.Audience.
type Row struct {
	Key           zone.RowKey
	Before, After [][]byte
	// InRange is set for a range or a piece of one, however narrow. Since ranges overlap,
	// only the entry's Spans say which numbers it won.
	InRange bool
}

// Span is a run of numbers whose winner among a table's ranges has changed.
type Span struct {
	Numbers       e164.Range
	Before, After zone.SpanWinner
}

// Hole is numbers that `precedence newest` has cut out of an open prefix, or has given back to it.
type Hole struct {
	Key   zone.RowKey
	IsNew bool
}

// Name is the records of one owner, which is in wire form.
type Name struct {
	Owner         string
	Before, After []zone.Record
}

// A frame's body is a header and then items. A number is an unsigned varint, a text is its length and
// its octets, a list is its count and its members, and a phone number is an e164.Number in 8 octets.
//
//	header  draft, kind, role, source's id, name, label, before and after: list of (client, audience);
//	        by, note, unknown since
//	item    key, and as a text: its tag, then
//	  row   first, last, flags, list of NAPTRs before, list of NAPTRs after
//	  span  first, last, and before and after: the row's first, its width, list of NAPTRs
//	  hole  first, last, flags
//	  name  owner, and before and after: list of (type, TTL, data)
const (
	rowTag  = 1
	spanTag = 2
	nameTag = 3
	holeTag = 4

	openFlag    = 1
	inRangeFlag = 2
	isNewFlag   = 4
)

func appendText[T string | []byte](b []byte, text T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}

func appendPhoneNumber(b []byte, number e164.Number) []byte {
	return binary.BigEndian.AppendUint64(b, uint64(number))
}

func appendHeader(b []byte, draft uint64, h *Header) []byte {
	b = binary.AppendUvarint(b, draft)
	b = binary.AppendUvarint(b, uint64(h.Kind))
	b = binary.AppendUvarint(b, uint64(h.Source.Role))
	b = binary.AppendUvarint(b, h.Source.ID)
	b = appendText(b, h.Source.Name)
	b = appendText(b, h.Source.Label)
	for _, clients := range []zone.Audiences{h.ClientsBefore, h.ClientsAfter} {
		b = binary.AppendUvarint(b, uint64(len(clients)))
		for client, audience := range clients {
			b = binary.AppendUvarint(appendText(b, client), uint64(audience))
		}
	}
	b = appendText(b, h.By)
	b = appendText(b, h.Note)
	if h.UnknownSince.IsZero() {
		return binary.AppendUvarint(b, 0)
	}
	return binary.AppendUvarint(b, uint64(h.UnknownSince.UnixMicro()))
}

func appendNAPTRs(b []byte, naptrs [][]byte) []byte {
	b = binary.AppendUvarint(b, uint64(len(naptrs)))
	for _, naptr := range naptrs {
		b = appendText(b, naptr)
	}
	return b
}

func flagIf(set bool, flag byte) byte {
	if set {
		return flag
	}
	return 0
}

func appendRowKey(b []byte, k zone.RowKey, flags byte) []byte {
	b = appendPhoneNumber(appendPhoneNumber(b, k.First), k.Last)
	return append(b, flags|flagIf(k.Open, openFlag))
}

func appendHole(b []byte, hole Hole) []byte {
	return appendRowKey(append(b, holeTag), hole.Key, flagIf(hole.IsNew, isNewFlag))
}

func appendRow(b []byte, row Row) []byte {
	b = appendRowKey(append(b, rowTag), row.Key, flagIf(row.InRange, inRangeFlag))
	return appendNAPTRs(appendNAPTRs(b, row.Before), row.After)
}

func appendSpan(b []byte, span Span) []byte {
	b = appendPhoneNumber(append(b, spanTag), span.Numbers.First)
	b = appendPhoneNumber(b, span.Numbers.Last)
	for _, winner := range []zone.SpanWinner{span.Before, span.After} {
		b = binary.AppendUvarint(appendPhoneNumber(b, winner.RowFirst), winner.Width)
		b = appendNAPTRs(b, winner.NAPTRs)
	}
	return b
}

func appendName(b []byte, name Name) []byte {
	b = appendText(append(b, nameTag), name.Owner)
	for _, records := range [][]zone.Record{name.Before, name.After} {
		b = binary.AppendUvarint(b, uint64(len(records)))
		for _, record := range records {
			b = binary.AppendUvarint(b, uint64(record.Type))
			b = binary.AppendUvarint(b, uint64(record.TTL))
			b = appendText(b, record.Data)
		}
	}
	return b
}
