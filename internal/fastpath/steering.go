package fastpath

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"golang.org/x/net/bpf"

	"github.com/dialtree/dialtree/internal/clients"
)

// This file writes the classic BPF program by which the kernel picks a socket for each datagram. A socket
// that is full drops whatever comes, so only sockets of their own keep a flood from costing named clients answers.

// A steering says which sockets of an address get a datagram. They go by the order in which they were bound.
type steering struct {
	first, count int // the sockets for strangers; as many again follow for the named clients

	// The named clients' addresses, sorted and without overlaps. For IPv6, only the first 32 bits count.
	ipv4, ipv6 []span
}

// A span includes both its ends.
type span struct{ first, last uint32 }

// maxSpans is for each IP version. A span takes up to five instructions, and a program may have 4,096.
const maxSpans = 400

func newSteering(first, count int, lists []*clients.List) steering {
	s := steering{first: first, count: count}
	for _, list := range lists {
		for from, to := range list.Ranges() {
			if from.Is4() {
				s.ipv4 = append(s.ipv4, span{firstWord(from), firstWord(to)})
			} else {
				s.ipv6 = append(s.ipv6, span{firstWord(from), firstWord(to)})
			}
		}
	}
	s.ipv4, s.ipv6 = joinOverlaps(s.ipv4), joinOverlaps(s.ipv6)
	return s
}

func firstWord(address netip.Addr) uint32 { return binary.BigEndian.Uint32(address.AsSlice()) }

// joinOverlaps sorts spans, and joins those that overlap or touch.
func joinOverlaps(spans []span) (joined []span) {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.first, b.first) })
	for _, next := range spans {
		end := len(joined) - 1
		if end >= 0 && uint64(next.first) <= uint64(joined[end].last)+1 {
			joined[end].last = max(joined[end].last, next.last)
		} else {
			joined = append(joined, next)
		}
	}
	return joined
}

// coarsen leaves at most limit spans, by closing the narrowest gaps. Strangers in those gaps then
// share the named clients' sockets, but are answered as before.
func coarsen(spans []span, limit int) (coarse []span) {
	if len(spans) <= limit {
		return spans
	}
	// A gap goes by the place of the span after it.
	gaps := make([]int, len(spans)-1)
	for i := range gaps {
		gaps[i] = i + 1
	}
	width := func(gap int) uint32 { return spans[gap].first - spans[gap-1].last }
	slices.SortFunc(gaps, func(a, b int) int { return cmp.Compare(width(b), width(a)) })
	widest := gaps[:limit-1]
	slices.Sort(widest)
	begin := 0
	for _, gap := range append(widest, len(spans)) {
		coarse = append(coarse, span{spans[begin].first, spans[gap-1].last})
		begin = gap
	}
	return coarse
}

// The program sees a datagram's payload, and finds the IP header at an offset of its own (SKF_NET_OFF).
const (
	ipHeader     = 0xfff00000
	ipv4Source   = ipHeader + 12
	ipv6Source   = ipHeader + 8
	versionShift = 4
)

// program returns the instructions, with at most limit spans for each IP version.
func (s steering) program(limit int) []bpf.Instruction {
	// Chance spreads the datagrams evenly even for a single client.
	program := []bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtRand},
		bpf.ALUOpConstant{Op: bpf.ALUOpMod, Val: uint32(s.count)},
		bpf.ALUOpConstant{Op: bpf.ALUOpAdd, Val: uint32(s.first)},
	}
	if len(s.ipv4)+len(s.ipv6) == 0 {
		return append(program, bpf.RetA{})
	}
	// X keeps the strangers' socket. Each search ends by a jump to one of the two endings.
	forNamed := []bpf.Instruction{bpf.TXA{}, bpf.ALUOpConstant{Op: bpf.ALUOpAdd, Val: uint32(s.count)}, bpf.RetA{}}
	forStrangers := []bpf.Instruction{bpf.TXA{}, bpf.RetA{}}
	endings := jumpOffsets{named: 0, stranger: len(forNamed)}
	ipv6 := searchSource(ipv6Source, coarsen(s.ipv6, limit), endings)
	ipv4 := searchSource(ipv4Source, coarsen(s.ipv4, limit), endings.beyond(len(ipv6)))
	byVersion := []bpf.Instruction{
		bpf.TAX{},
		bpf.LoadAbsolute{Off: ipHeader, Size: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpShiftRight, Val: versionShift},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 4, SkipTrue: 1},
		bpf.Jump{Skip: uint32(len(ipv4))},
	}
	return slices.Concat(program, byVersion, ipv4, ipv6, forNamed, forStrangers)
}

// jumpOffsets are how many instructions lie between the end of a piece of the program and each ending.
type jumpOffsets struct{ named, stranger int }

// beyond returns the offsets from an earlier piece of the program, given how many more instructions
// follow it.
func (e jumpOffsets) beyond(instructions int) jumpOffsets {
	return jumpOffsets{e.named + instructions, e.stranger + instructions}
}

func searchSource(offset uint32, spans []span, to jumpOffsets) []bpf.Instruction {
	var edges []uint32
	for _, s := range spans {
		edges = append(edges, s.first)
		if s.last < math.MaxUint32 {
			edges = append(edges, s.last+1)
		}
	}
	return append([]bpf.Instruction{bpf.LoadAbsolute{Off: offset, Size: 4}}, search(edges, false, to)...)
}

// search returns a binary search for the address in A. At each edge, strangers and named clients change places.
func search(edges []uint32, namedBelow bool, to jumpOffsets) []bpf.Instruction {
	if len(edges) == 0 {
		if namedBelow {
			return []bpf.Instruction{bpf.Jump{Skip: uint32(to.named)}}
		}
		return []bpf.Instruction{bpf.Jump{Skip: uint32(to.stranger)}}
	}
	middle := len(edges) / 2
	changesPlaces := middle%2 == 0
	above := search(edges[middle+1:], namedBelow != changesPlaces, to)
	below := search(edges[:middle], namedBelow, to.beyond(len(above)))
	test := []bpf.Instruction{bpf.JumpIf{Cond: bpf.JumpGreaterOrEqual, Val: edges[middle], SkipTrue: uint8(len(below))}}
	if len(below) > math.MaxUint8 { // A conditional jump does not reach that far.
		test = []bpf.Instruction{
			bpf.JumpIf{Cond: bpf.JumpGreaterOrEqual, Val: edges[middle], SkipFalse: 1},
			bpf.Jump{Skip: uint32(len(below))},
		}
	}
	return slices.Concat(test, below, above)
}
