package dnswire

// SerialAfter reports whether serial a is later than b (RFC 1982).
func SerialAfter(a, b uint32) bool { return int32(a-b) > 0 }

// RaiseSerial returns the serial that comes steps after serial. It passes over zero, which
// some secondaries take for "no zone" (RFC 2136 §7.11).
func RaiseSerial(serial, steps uint32) uint32 {
	raised := serial + steps
	if raised < serial {
		raised++
	}
	return raised
}
