package xmltree

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"testing"
)

// lookupRequest is a DCHK request as the dchk client words it.
const lookupRequest = `<iris1:request xmlns:iris1="urn:ietf:params:xml:ns:iris1"><iris1:searchSet>` +
	`<iris1:lookupEntity registryType="dchk1" entityClass="domain-name" ` +
	`entityName="7.6.5.4.3.2.1.4.6.6.3.4.e164.arpa"/></iris1:searchSet></iris1:request>`

// BenchmarkParse favours encoding/xml, which here only cuts tokens and builds no tree.
func BenchmarkParse(b *testing.B) {
	request := []byte(lookupRequest)
	b.Run("xmltree", func(b *testing.B) {
		b.ReportAllocs()
		var parser Parser
		for b.Loop() {
			if _, err := parser.Parse(request); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("encoding-xml", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			decoder := xml.NewDecoder(bytes.NewReader(request))
			var err error
			for err == nil {
				_, err = decoder.Token()
			}
			if !errors.Is(err, io.EOF) {
				b.Fatal(err)
			}
		}
	})
}
