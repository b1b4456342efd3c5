package lw

import (
	"bytes"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/compress"
	"github.com/dialtree/dialtree/internal/iris/iristest"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
)

func wrapped(request string) []byte {
	return []byte(`<lwRequest xmlns="` + Namespace + `">` + request + "</lwRequest>")
}

func TestLength(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]int{
		"1": 1, "\t+0600": 600, "4000": 4000, "4001": 4000, strings.Repeat("9", 30): 4000, "0": 0, "-1": 0, "": 0, "1e3": 0,
	} {
		if got, ok := lengthOf(&xmltree.Element{Attrs: []xmltree.Attr{{Name: "length", Value: text}}}); ok != (want > 0) ||
			ok && got != want {
			t.Errorf("%q: %d, %v; want %d", text, got, ok, want)
		}
	}
}

func TestPanicEndsOnlyItsRequest(t *testing.T) {
	t.Parallel()
	r := Responder{Endpoint: iristest.Endpoint(t)}
	r.Endpoint.Log = func(string) {}
	for _, c := range []struct {
		name string
		want iris.Outcome
	}{{"panic", iris.Failed}, {"1", iris.Answered}, {"300000", iris.TooLarge}} {
		if reply, outcome := r.Respond(nil, compress.Gzip(nil, wrapped(iristest.Special(c.name))),
			iristest.Client); outcome != c.want || Is(reply) == (outcome == iris.Failed) {
			t.Errorf("%s: %v, %q", c.name, outcome, reply)
		}
	}
}

// FuzzRespond also packs its input, since gzip's checksum stops nearly every mutation.
func FuzzRespond(f *testing.F) {
	f.Add(wrapped(iristest.Request(iristest.Published, "example.org")))
	f.Add([]byte(`<getProfiles xmlns="` + Namespace + `"/>`))
	f.Add(compress.Gzip(nil, wrapped("")))
	r := Responder{Endpoint: iristest.Endpoint(f)}
	f.Fuzz(func(t *testing.T, data []byte) {
		if bytes.Contains(data, []byte("panic")) {
			t.Skip()
		}
		r.Endpoint.Log = func(line string) { t.Error(line) }
		for _, packet := range [][]byte{data, compress.Gzip(nil, data)} {
			reply, outcome := r.Respond(nil, packet, iristest.Client)
			if outcome == iris.Failed || len(reply) > MaxResponse {
				t.Fatalf("%v, %d octets", outcome, len(reply))
			}
			if len(reply) == 0 {
				continue
			}
			document, _ := compress.Gunzip(nil, reply, 2*maxDocument)
			if root := iristest.Root(t, document); root.Space != Namespace {
				t.Fatalf("the reply is %q", document)
			}
			if echo, _ := r.Respond(nil, reply, iristest.Client); len(echo) > 0 {
				t.Fatalf("our own reply %q is answered", document)
			}
		}
	})
}
