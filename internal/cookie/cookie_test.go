package cookie

import (
	"encoding/hex"
	"net/netip"
	"testing"
	"time"
)

var (
	asker  = netip.MustParseAddr("192.0.2.1")
	client = []byte("8 octets")
)

func TestACookieIsGoodForItsAddressAndItsHour(t *testing.T) {
	secrets := Secrets{{1}}
	for _, made := range []time.Time{time.Unix(1_800_000_000, 0), time.Unix(1<<32-10, 0)} {
		given, valid := secrets.Answer(client, asker, made)
		if valid || string(given[:ClientSize]) != string(client) {
			t.Fatalf("a client cookie alone gives %x, valid %t", given, valid)
		}
		for age, want := range map[time.Duration]struct{ valid, kept bool }{
			-301 * time.Second: {false, false}, -5 * time.Minute: {true, true}, 0: {true, true},
			30 * time.Minute: {true, true}, 31 * time.Minute: {true, false}, time.Hour: {true, false},
			time.Hour + time.Second: {false, false},
		} {
			next, valid := secrets.Answer(given[:], asker, made.Add(age))
			if valid != want.valid || (next == given) != want.kept {
				t.Errorf("after %v: valid %t, and the reply is %x", age, valid, next)
			}
		}
		if _, valid := secrets.Answer(given[:], asker.Next(), made); valid {
			t.Error("it is valid from another address")
		}
		for bit := range 8 * Size {
			altered := given
			altered[bit/8] ^= 1 << (bit % 8)
			if _, valid := secrets.Answer(altered[:], asker, made); valid {
				t.Errorf("it is valid with bit %d changed", bit)
			}
		}
	}
}

func TestTheOldSecretVerifiesButMakesNoCookie(t *testing.T) {
	now, old, fresh := time.Now(), Secret{1}, Secret{2}
	given, _ := Secrets{old}.Answer(client, asker, now)
	next, valid := Secrets{fresh, old}.Answer(given[:], asker, now)
	_, nextValid := Secrets{fresh}.Answer(next[:], asker, now)
	_, oldValid := Secrets{fresh}.Answer(given[:], asker, now)
	if !valid || !nextValid || oldValid {
		t.Errorf("valid during the change: %t; after it, the new one: %t, the old one: %t", valid, nextValid, oldValid)
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add(client)
	f.Add(append(client, "\x01 sixteen octets"...))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, err := ParseSecret(hex.EncodeToString(data))
		if (err == nil) != (len(data) == len(Secret{})) {
			t.Fatalf("ParseSecret of %x: %v", data, err)
		}
		if !WellFormed(data) {
			return
		}
		given, _ := Default.Answer(data, asker, time.Now())
		if _, valid := Default.Answer(given[:], asker, time.Now()); !valid {
			t.Fatalf("%x gets %x, which is not valid", data, given)
		}
	})
}
