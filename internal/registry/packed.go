package registry

import (
	"encoding/binary"
	"slices"
)

// packedValues are values back to back. They take a sixth of the memory of a []Value,
// and the garbage collector does not scan them. Each has these, with numbers as varints:
//
//	the index of its field in allFields
//	the length of its text, and the text
//	its link: 0, or 1 more than the index of its target in Entity.targets
//	the count of its parts, and the parts
type packedValues string

// usualPackedSize is enough for most entities.
const usualPackedSize = 256

func appendPacked(b []byte, values []Value) []byte {
	for _, v := range values {
		b = binary.AppendUvarint(b, uint64(v.Field.index))
		b = binary.AppendUvarint(b, uint64(len(v.Text)))
		b = append(b, v.Text...)
		b = binary.AppendUvarint(b, uint64(v.link))
		b = binary.AppendUvarint(b, uint64(len(v.Parts)))
		b = appendPacked(b, v.Parts)
	}
	return b
}

// takeNumber removes a varint from the front.
func (p *packedValues) takeNumber() (number int) {
	for shift := 0; ; shift += 7 {
		octet := (*p)[0]
		*p = (*p)[1:]
		number |= int(octet&0x7f) << shift
		if octet < 0x80 {
			return number
		}
	}
}

// takeValue removes a value from the front.
func (p *packedValues) takeValue(targets []*Entity) Value {
	v := Value{Field: allFields[p.takeNumber()]}
	length := p.takeNumber()
	v.Text, *p = string((*p)[:length]), (*p)[length:]
	if link := p.takeNumber(); link > 0 {
		v.Target = targets[link-1]
	}
	if parts := p.takeNumber(); parts > 0 {
		v.Parts = make([]Value, parts)
		for i := range v.Parts {
			v.Parts[i] = p.takeValue(targets)
		}
	}
	return v
}

// allFields has every field of every kind, and their parts.
var allFields []*Field

func addToAllFields(fields []*Field) {
	for _, f := range fields {
		if !slices.Contains(allFields, f) {
			f.index = len(allFields)
			allFields = append(allFields, f)
			addToAllFields(f.Parts)
		}
	}
}
