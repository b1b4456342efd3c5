package client

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/iris/lw"
	"github.com/dialtree/dialtree/internal/testenv"
)

const reference = ` registryType="urn:ietf:params:xml:ns:ereg1" authority="example" entityClass="contact-handle" ` +
	`entityName="c/1"`

const fullResult = `<answer><enum entityName="e1">
	<registrant` + reference + `><displayName language="en">A  B</displayName></registrant>
	<status><transfer actor="registrar"><subStatus>x</subStatus></transfer><active/></status>
	<postalAddress><city private="false"> Wien </city><region denied="true"/></postalAddress>
</enum></answer><additional><contact entityName="c/1"/></additional>`

func read(document string, query Query) (Answer, error) {
	reply, err := parseReply([]byte(document))
	if err != nil {
		return Answer{}, err
	}
	answers, err := reply.answers([]Query{query})
	if err != nil {
		return Answer{}, err
	}
	return answers[0], nil
}

func TestOnlyADenialIsNotFound(t *testing.T) {
	lookup, _ := Lookup(DCHK, "domain-name", "a")
	searching, _ := Contacts("city=Wien")
	inLW := func(content string) string {
		return `<lwResponse xmlns="` + lw.Namespace + `">` + content + `</lwResponse>`
	}
	for _, test := range []struct {
		document string
		query    Query
		status   Status
		says     string
	}{
		{response(fullResult), lookup, Found, ""},
		{inLW(response(fullResult)), lookup, Found, ""},
		{versions, Query{}, Found, ""},
		{response("<answer/><nameNotFound/>"), lookup, NotFound, "nameNotFound"},
		{response("<answer/>"), searching, NotFound, ""},
		{response("<answer/>"), lookup, Undecided, "neither a result nor an error"},
		{
			response("<answer/><invalidName><explanation>why</explanation></invalidName>"), lookup, Undecided, "invalidName why",
		},
		{response(fullResult + "<limitExceeded/>"), searching, Undecided, "limitExceeded"},
		{response("<answer><entity" + reference + "/></answer>"), lookup, Undecided, "only refers"},
		{response("", ""), lookup, Undecided, "2 result sets for 1"},
		{response(fullResult), Query{}, Undecided, "not the document"},
		{versions, lookup, Undecided, "another version"},
		{other("authority-error"), lookup, Undecided, "-authority"},
		{inLW("<error><length>9</length></error>"), lookup, Undecided, "too large"},
		{inLW("<error><profiles/></error>"), lookup, Undecided, "lacks this registry type"},
		{inLW(""), lookup, Undecided, "not the document"},
		{"<response", lookup, Undecided, "unreadable"},
	} {
		a, err := read(test.document, test.query)
		if says := fmt.Sprintln(a.Code, a.Explanation, err); a.Status != test.status || !strings.Contains(says, test.says) {
			t.Errorf("%s: status %d, %s", test.document, a.Status, says)
		}
	}
}

func TestRecordIsFlattened(t *testing.T) {
	query, _ := Lookup(EREG, "enum-handle", "e1")
	a, err := read(response(fullResult), query)
	testenv.Must(t, err)
	const want = "[{registrant c/1 [{displayName A B}] iris:ereg1//example/contact-handle/c%2F1} " +
		"{status transfer [{actor registrar} {subStatus x}] } {status active [] } " +
		"{postalAddress.city Wien [] } {postalAddress.region  [{denied true}] }]"
	if got := fmt.Sprint(a.Results[0].Fields); got != want || a.Additional[0].Name != "c/1" {
		t.Errorf("got %s and %v", got, a.Additional)
	}
}

func TestLongPathIsNotRepeatedForEachField(t *testing.T) {
	query, _ := Lookup(EREG, "enum-handle", "e1")
	for _, length := range []int{maxPath, maxPath + 1} {
		name := strings.Repeat("p", length)
		a, err := read(response("<answer><enum><"+name+"><a/></"+name+"></enum></answer>"), query)
		if err != nil || a.Results[0].Fields[0].Name != name[:maxPath]+".a" {
			t.Errorf("got %v, %v", a.Results, err)
		}
	}
}

// FuzzReply reads any document as the reply to a lookup, down to its records.
func FuzzReply(f *testing.F) {
	for _, seed := range []string{response(fullResult), response("<answer/><nameNotFound/>"), versions, other("x")} {
		f.Add(seed)
	}
	lookup, _ := Lookup(DCHK, "domain-name", "a")
	f.Fuzz(func(t *testing.T, document string) {
		_, _ = read(document, Query{})
		a, _ := read(document, lookup)
		if a.Status == Found && len(a.Results) == 0 ||
			a.Status == NotFound && (a.Code != "nameNotFound" || len(a.Results) > 0) {
			t.Errorf("got %+v", a)
		}
	})
}

// FuzzRecord reads any result, and follows its references.
func FuzzRecord(f *testing.F) {
	f.Add(`<r` + reference + `/><a><b x="1">c</b></a><status><active/></status><p protocolId="i"><q/></p>`)
	lookup, _ := Lookup(DCHK, "domain-name", "a")
	f.Fuzz(func(t *testing.T, content string) {
		a, _ := read(response("<answer><enum>"+content+"</enum></answer>"), lookup)
		for _, record := range a.Results {
			for _, field := range record.Fields {
				if r, err := ParseURI(field.URI); field.Name == "" ||
					err == nil && written(t, r.Query, "entityName") != field.Value && field.Value[0] != ' ' {
					t.Errorf("got %+v", field)
				}
			}
		}
	})
}
