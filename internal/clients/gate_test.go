package clients

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"time"
)

// randomAddress makes addresses that often share a prefix, and often lie at the ends of their family.
func randomAddress(random *rand.Rand) netip.Addr {
	octets := make([]byte, []int{4, 16}[random.IntN(2)])
	fill := []byte{0, 255}[random.IntN(2)]
	for i := range octets {
		octets[i] = fill
	}
	octets[0] ^= byte(random.IntN(2) << random.IntN(8))
	octets[len(octets)-1] ^= byte(random.IntN(8))
	address, _ := netip.AddrFromSlice(octets)
	return address
}

func TestTheLongestNetworkNamesTheClient(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for range 500 {
		var roster Roster
		for i := range random.IntN(12) {
			address := randomAddress(random)
			bits := []int{random.IntN(9), address.BitLen() - random.IntN(4)}[random.IntN(2)]
			_ = roster.Add(fmt.Sprint("c", i), netip.PrefixFrom(address, bits).Masked(), 0) // A repeated one is left out.
		}
		gate := NewGate(roster.List(), Strangers{}, nil)
		for range 100 {
			address, want, longest := randomAddress(random), "", -1
			for network, name := range roster.owners {
				if network.Contains(address) && network.Bits() > longest {
					want, longest = name, network.Bits()
				}
			}
			if got := gate.Identify(netip.AddrFrom16(address.As16())).Client; got != want {
				t.Fatalf("among %v, %s is %q, want %q", roster.owners, address, got, want)
			}
		}
	}
}

var namedAddress = netip.MustParseAddr("192.0.2.1")

// testGate has one client, whose name no other test or run has counted under.
func testGate(t *testing.T, rate int, previous *Gate) *Gate {
	var roster Roster
	if err := roster.Add(fmt.Sprintf("%p", t), netip.PrefixFrom(namedAddress, 32), rate); err != nil {
		t.Fatal(err)
	}
	return NewGate(roster.List(), Strangers{Verdict: Admit, Rate: 1}, previous)
}

func TestStrangersTakeNeitherMemoryNorAClientsAllowance(t *testing.T) {
	gate, front := testGate(t, 10, nil), FrontOf("test", DNS)
	stranger := netip.MustParseAddr("2001:db8::").As16()
	sent := 0
	if allocations := testing.AllocsPerRun(200_000, func() {
		sent++
		stranger[4], stranger[5], stranger[6] = byte(sent), byte(sent>>8), byte(sent>>16)
		gate.Admit(Request{Asker: netip.AddrFrom16(stranger), Front: front, Lookups: 1})
	}); allocations != 0 {
		t.Errorf("a stranger costs %v allocations", allocations)
	}
	if pass := gate.Admit(Request{Asker: namedAddress, Front: front, Lookups: 10}); pass.Verdict != Admit {
		t.Errorf("the client lacks its burst: %+v", pass)
	}
}

func TestAReloadKeepsTheAllowanceAndTheCounts(t *testing.T) {
	const rate, sent = 50, 400
	front, began := FrontOf("test", HTTP), time.Now()
	gate := testGate(t, rate, nil)
	before := gate.Status(Now())[0].Counts
	var askers sync.WaitGroup
	for range 8 {
		own := testGate(t, rate, gate)
		askers.Go(func() {
			for range sent / 8 {
				pass := own.Admit(Request{Asker: namedAddress, Front: front, Lookups: 1})
				pass.Count(Found)
			}
		})
	}
	askers.Wait()
	counts := gate.Status(Now())[0].Counts
	found, limited := counts[Found]-before[Found], counts[Limited]-before[Limited]
	if most := rate * (1 + time.Since(began).Seconds()); found < rate || float64(found) > most || found+limited != sent {
		t.Errorf("%d found and %d limited in %v", found, limited, time.Since(began))
	}
}

func FuzzParseNetwork(f *testing.F) {
	for _, text := range []string{"192.0.2.0/24", "::ffff:10.0.0.0/104", "::ffff:0:0/96", "fe80::1%lo", "::/0"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		network, err := ParseNetwork(text)
		if err != nil {
			return
		}
		var roster Roster
		if err := roster.Add("a", network, 0); err != nil || roster.List().find(network.Addr()) != 0 {
			t.Fatalf("%q gives %v, which does not hold its own address: %v", text, network, err)
		}
	})
}
