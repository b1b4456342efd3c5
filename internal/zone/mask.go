package zone

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
)

// A mask is a pseudo-record in the layer of updates, which is never served. It hides one type
// of the master file's records at its owner, because an update has deleted them. The mask for
// ANY hides all that the other sources have there; it is for the names of a state file of format 1.
//
// Its type is 0, which no record has and which sorts first. Its data is the type that it hides.
const typeMask = 0

// Mask returns the mask for a type at owner, which is in wire form.
func Mask(owner string, rrtype uint16) Record {
	return Record{Owner: owner, Type: typeMask, Data: string(binary.BigEndian.AppendUint16(nil, rrtype))}
}

// MaskedType returns the type that r hides, and false if r is not a mask.
func MaskedType(r Record) (rrtype uint16, ok bool) {
	if !isMask(r.Type, r.Data) {
		return 0, false
	}
	return uint16At(r.Data, 0), true
}

func isMask(rrtype uint16, data string) bool { return rrtype == typeMask && len(data) == 2 }

// masks reports whether s has the mask for a type.
func (s recordSet) masks(rrtype uint16) bool {
	for r := range s.all {
		if r.rrtype() != typeMask {
			return false
		}
		if uint16At(r, packedHeader) == rrtype {
			return true
		}
	}
	return false
}

// withoutMasks returns the records that can be served.
func (s recordSet) withoutMasks() recordSet {
	for s != "" {
		r, rest := s.cut()
		if r.rrtype() != typeMask {
			break
		}
		s = rest
	}
	return s
}

// masksAt returns the masks for single types at k.
func (l *Layer) masksAt(k key) recordSet {
	masks, _ := l.hashed.Get(k)
	return masks
}

// isOutsideNameSpace reports whether a record must not make its owner exist. The mask for ANY
// always has records beside it, so it stays with them, where it takes no memory of its own.
func isOutsideNameSpace(rrtype uint16, data []byte) bool {
	switch rrtype {
	case dns.TypeRRSIG:
		return binary.BigEndian.Uint16(data) == dns.TypeNSEC3
	case typeMask:
		return binary.BigEndian.Uint16(data) != dns.TypeANY
	}
	return rrtype == dns.TypeNSEC3
}

// check vouches for a record that is to go into l.
func (l *Layer) check(rrtype uint16, data []byte) error {
	if l.holdsUpdates && isMask(rrtype, viewAsString(data)) {
		return nil
	}
	return dnswire.CheckData(rrtype, data)
}
