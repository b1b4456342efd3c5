package journal

import (
	"cmp"
	"slices"
	"sort"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/zone"
)

// Each changed row or name is filed under one key: the digits that all its numbers start with.
// So whatever covers a number, or lies above its name, is filed under one of the number's prefixes.
// What concerns the whole zone is filed under the empty number.

// KeyOfName returns the key of a name in wire form: its digits below the suffix, down to
// the first wildcard label. Other labels, such as a branch's, are passed over.
func KeyOfName(owner, suffix string) e164.Number {
	var starts [dnswire.MaxNameOctets/2 + 1]uint8
	labels := 0
	for at := 0; owner[at] != 0; at += int(owner[at]) + 1 {
		starts[labels] = uint8(at)
		labels++
	}
	var key e164.Number
	for i := labels - dns.CountLabel(suffix) - 1; i >= 0 && key.Len() < e164.MaxDigits; i-- {
		label := owner[starts[i]:]
		if strings.HasPrefix(label, "\x01*") {
			break
		}
		if label[0] == 1 && '0' <= label[1] && label[1] <= '9' {
			key = key.Append(label[1] - '0')
		}
	}
	return key
}

func keyOfRow(k zone.RowKey) e164.Number {
	key := k.First
	for !k.Last.HasPrefix(key) {
		key = key.Prefix(key.Len() - 1)
	}
	return key
}

// Keys is a set of keys to search for. The zero value is empty. It never changes.
type Keys struct {
	spans []keySpan // in order, and disjoint
}

type keySpan struct{ first, last e164.Number }

// With returns k and these keys.
func (k Keys) With(keys ...e164.Number) Keys {
	spans := make([]keySpan, len(keys))
	for i, key := range keys {
		spans[i] = keySpan{key, key}
	}
	return k.withSpans(spans...)
}

// WithPrefixesOf returns k, key, and each prefix of key.
func (k Keys) WithPrefixesOf(key e164.Number) Keys {
	prefixes := make([]e164.Number, key.Len()+1)
	for length := range prefixes {
		prefixes[length] = key.Prefix(length)
	}
	return k.With(prefixes...)
}

// WithAllUnder returns k and every key that starts with prefix.
func (k Keys) WithAllUnder(prefix e164.Number) Keys { return k.withSpans(spanUnder(prefix)) }

// Union returns the keys of both sets.
func (k Keys) Union(other Keys) Keys { return k.withSpans(other.spans...) }

// HasAllUnder reports whether k has every key that starts with prefix.
func (k Keys) HasAllUnder(prefix e164.Number) bool { return k.hasSpan(spanUnder(prefix)) }

// Equal reports whether two sets were made of the same keys.
func (k Keys) Equal(other Keys) bool { return slices.Equal(k.spans, other.spans) }

func spanUnder(prefix e164.Number) keySpan { return keySpan{prefix, prefix.Pad(e164.MaxDigits, 9)} }

func (k Keys) withSpans(more ...keySpan) Keys {
	all := slices.Concat(k.spans, more)
	slices.SortFunc(all, func(a, b keySpan) int { return cmp.Compare(a.first, b.first) })
	var merged []keySpan
	for _, span := range all {
		if last := len(merged) - 1; last >= 0 && span.first <= merged[last].last {
			merged[last].last = max(merged[last].last, span.last)
		} else {
			merged = append(merged, span)
		}
	}
	return Keys{merged}
}

func (k Keys) has(key e164.Number) bool { return k.hasSpan(keySpan{key, key}) }

func (k Keys) hasSpan(span keySpan) bool {
	at := sort.Search(len(k.spans), func(i int) bool { return k.spans[i].last >= span.last })
	return at < len(k.spans) && k.spans[at].first <= span.first
}
