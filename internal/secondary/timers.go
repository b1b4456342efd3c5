package secondary

import (
	"errors"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/zone"
)

// MinInterval is the least that an SOA's timer counts as.
const MinInterval = time.Second

// Timers are the intervals that a zone's SOA sets for its secondaries (RFC 1034 §4.3.5).
type Timers struct{ Refresh, Retry, Expire time.Duration }

// TimersOf returns the timers of a zone.
func TimersOf(layer *zone.Layer) Timers {
	soa, _ := layer.SOA().RR().(*dns.SOA)
	interval := func(seconds uint32) time.Duration { return max(time.Duration(seconds)*time.Second, MinInterval) }
	return Timers{Refresh: interval(soa.Refresh), Retry: interval(soa.Retry), Expire: interval(soa.Expire)}
}

var errExpired = errors.New("its own copy is about to expire; bring the zone's primary back")

// confirmedAt returns when the zone's real primary last confirmed layer, as far as a reply tells. A
// server that is a secondary itself says in the EXPIRE option how long its copy has left, and our
// copy must not outlive that (RFC 7314 §4). The time is counted from when we asked. Otherwise two
// secondaries that ask each other would gain a little with every round.
func confirmedAt(layer *zone.Layer, asked time.Time, option *dns.EDNS0_EXPIRE) (time.Time, error) {
	if option == nil {
		return time.Now(), nil
	}
	left, expire := time.Duration(option.Expire)*time.Second, TimersOf(layer).Expire
	soa, _ := layer.SOA().RR().(*dns.SOA)
	if option.Expire >= soa.Expire {
		return time.Now(), nil
	}
	if time.Since(asked) >= left {
		return time.Time{}, errExpired
	}
	return asked.Add(left - expire), nil
}

// expireOption returns the EXPIRE option of a reply, or nil.
func expireOption(m *dns.Msg) *dns.EDNS0_EXPIRE {
	opt := m.IsEdns0()
	if opt == nil {
		return nil
	}
	for _, option := range opt.Option {
		expire, ok := option.(*dns.EDNS0_EXPIRE)
		if ok && !expire.Empty {
			return expire
		}
	}
	return nil
}
