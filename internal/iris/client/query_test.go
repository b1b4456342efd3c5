package client

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/testenv"
)

func requestOf(queries ...Query) string { return string(writeRequest(new(xmltree.Writer), queries)) }

// written returns an attribute of a query as a server reads it.
func written(t *testing.T, query Query, name string) string {
	t.Helper()
	root, err := xmltree.Parse([]byte(requestOf(query)))
	testenv.Must(t, err)
	value, _ := root.First.First.Attr(name)
	return value
}

func TestParseURI(t *testing.T) {
	for uri, want := range map[string]string{
		"iris:dreg1//com":                                "  {com 0} dreg1 iris id",
		"IRIS.LWZ:DCHK1/bottom/Example.COM./c/n":         "lwz bottom {example.com 0} dchk1 c n",
		"iris:urn:ietf:params:xml:ns:dchk1/top/a/c/n":    " top {a 0} dchk1 c n",
		"iris.xpcs:ereg1//[2001:db8::1]:44/e164/%2B431":  "xpcs  {2001:db8::1 44} ereg1 e164 +431",
		"iris:ereg1//192.0.2.1/e164/+431":                "  {192.0.2.1 0} ereg1 e164 +431",
		"iris:dchk1//bücher.example/idn/b%C3%BC+c%2F%3C": "  {xn--bcher-kva.example 0} dchk1 idn bü c/<",
		"iris:dchk1//a/c":                                "write iris:REGISTRY//",
		"iris.beep:dchk1//a":                             "not a transport",
		"iris:dchk1/up/a":                                "not a resolution method",
		"iris:dchk1//a:0":                                "no valid port",
		"iris:dchk1///c/n":                               "  { 0} dchk1 c n",
		"iris://a":                                       "is empty",
		"iris:dchk1//a/c/%":                              "two hex digits",
		"iris:dchk1//a/c/%00":                            "XML cannot carry",
	} {
		r, err := ParseURI(uri)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintln(r.Transport, r.Method, r.Authority, r.Query.registry, written(t, r.Query, "entityClass"),
				written(t, r.Query, "entityName"))
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", uri, got, want)
		}
	}
}

func TestValueLimit(t *testing.T) {
	for _, length := range []int{maxValue, maxValue + 1} {
		_, lookupErr := Lookup(DCHK, "c", strings.Repeat("a", length))
		_, searchErr := Contacts("city=" + strings.Repeat("a", length))
		if (lookupErr == nil) != (length == maxValue) || (searchErr == nil) != (length == maxValue) {
			t.Errorf("%d octets: %v, %v", length, lookupErr, searchErr)
		}
	}
}

func TestSearches(t *testing.T) {
	var queries []Query
	says := func(want string) func(Query, error) {
		return func(query Query, err error) {
			t.Helper()
			got := fmt.Sprint(err)
			if err == nil {
				got, queries = requestOf(query), append(queries, query)
			}
			if !strings.Contains(got, want) {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	}
	says("<e164Prefix>+431</e164Prefix><specificity>less<")(EnumsByE164(e164.MustParse("+431"), "less"))
	says("write more or less")(EnumsByE164(e164.MustParse("+431"), "some"))
	says("c1</exactMatch></contactHandle><role>zoneContact<")(EnumsByContact("contacthandle=c1", "ZONEcontact"))
	says("not a role")(EnumsByContact("city=Wien", "boss"))
	says("<beginsWith>A&amp;</beginsWith><endsWith>&lt;Z<")(Contacts("commonName=A&*<Z"))
	says("<exactMatch>A*=<")(Contacts(`organization=A\*=`))
	says("<inDomain>example.net<")(Contacts("eMail=*@example.net"))
	says("START*END")(Contacts("commonName=*a*"))
	says("*@DOMAIN")(Contacts("sip=a*"))
	says("only whole")(Contacts("city=W*"))
	says("FIELD=VALUE")(Contacts("Wien"))
	says("<hostName><exactMatch>ns.example<")(EnumsByHost("ns.example."))
	says("<ipV4Address>")(EnumsByHost("192.0.2.1"))
	says("<ipV6Address>")(EnumsByHost("2001:db8::1"))
	says("<hostHandle>")(EnumsByHost("hostHandle=h1"))
	says(`entityName="&quot;"`)(Lookup(DCHK, "idn", `"`))

	t.Run("schema", func(t *testing.T) {
		schema := testenv.Shared(t, "schemas", "all.xsd")
		if result := testenv.Exec(t, "", requestOf(queries...), "xmllint", "--nonet", "--noout", "--schema", schema,
			"-"); result.Status != 0 {
			t.Error(result)
		}
	})
}

func FuzzURI(f *testing.F) {
	f.Add("iris.lwz:urn:ietf:params:xml:ns:ereg1/top/[::1]:715/e164/%2B43")
	f.Add("iris:dchk1//bücher.example")
	f.Fuzz(func(t *testing.T, text string) {
		r, err := ParseURI(text)
		if err != nil {
			return
		}
		name := written(t, r.Query, "entityName")
		again, err := ParseURI(uriOf(DCHK, string(r.Method), "a", "c", name))
		if len(r.Authority.name()) > 253 || err != nil || written(t, again.Query, "entityName") != name {
			t.Errorf("got %q at %v; then %v", name, r.Authority, err)
		}
	})
}

// FuzzSearchTerm wants whatever is accepted to stay text within one search.
func FuzzSearchTerm(f *testing.F) {
	for _, seed := range []string{`commonName=a\**</b>`, "sip=*@a", "::1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, term string) {
		for _, parse := range []func(string) (Query, error){Contacts, EnumsByHost} {
			query, err := parse(term)
			if err != nil {
				continue
			}
			root, err := xmltree.Parse([]byte(requestOf(query)))
			testenv.Must(t, err)
			if field := root.First.First.First; field.Next != nil || field.First == nil || field.First.First != nil {
				t.Error(requestOf(query))
			}
		}
	})
}
