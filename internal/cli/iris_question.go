package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/iris/client"
)

// question is something that the user asks, or why it cannot be asked.
type question struct {
	text    string
	request client.Request
	err     error
}

// requestBuilder turns what the user types into requests.
type requestBuilder struct {
	authority     client.Authority
	method        client.Method
	transport     client.Transport
	suffix, class string
	hasServer     bool
}

func (a *requestBuilder) configure(o irisOptions) (err error) {
	a.hasServer = o.server != ""
	if a.suffix, err = client.ASCIIName(o.suffix); err != nil {
		return err
	}
	if a.method, err = client.ParseMethod(o.resolution); err != nil {
		return err
	}
	if o.authority != "" {
		if a.authority, err = client.ParseAuthority(o.authority); err != nil {
			return err
		}
	}
	if o.transport != "" {
		if a.transport, err = client.ParseTransport(o.transport); err != nil {
			return err
		}
	}
	if o.cert != "" || o.ca != "" {
		a.transport = cmp.Or(a.transport, client.XPCS)
		if a.transport != client.XPCS {
			return fmt.Errorf("-cert and -ca are for XPCS; remove -transport %s", a.transport)
		}
	}
	return nil
}

// request aims query at -authority, or else at the nearest service above domain.
func (a *requestBuilder) request(query client.Query, domain string) client.Request {
	r := client.Request{Query: query, Authority: a.authority, Method: a.method, Transport: a.transport}
	if r.Authority.Host == "" && !a.hasServer {
		r.Authority.Host, r.Method = strings.TrimSuffix(domain, "."), cmp.Or(a.method, client.BottomUp)
	}
	return r
}

func (a *requestBuilder) question(in input) question {
	request, err := a.interpret(in.text)
	if err = cmp.Or(in.err, err); err != nil {
		err = fmt.Errorf("%s%w", in.place, err)
	}
	return question{in.text, request, err}
}

func (a *requestBuilder) interpret(text string) (client.Request, error) {
	switch class := strings.ToLower(a.class); {
	case client.IsURI(text):
		return a.parseURI(text)
	case class == "e164", class == "" && looksLikeNumber(text):
		number, err := e164.Parse(text)
		if err != nil {
			return client.Request{}, err
		}
		query, err := client.Lookup(client.EREG, "e164", number.String())
		return a.request(query, number.Domain(a.suffix)), err
	case class == "", class == "domain-name", class == "idn", class == "enum":
		return a.parseName(text, class)
	default:
		query, err := client.Lookup(client.EREG, class, text)
		return a.request(query, a.suffix), err
	}
}

func looksLikeNumber(text string) bool {
	_, err := e164.Parse(text)
	return err == nil || strings.ContainsAny(text, "+:") || !strings.ContainsFunc(text, unicode.IsLetter)
}

func (a *requestBuilder) parseName(text, class string) (client.Request, error) {
	name, err := client.ASCIIName(text)
	if err != nil {
		return client.Request{}, err
	}
	var query client.Query
	switch class {
	case "enum":
		query, err = client.Lookup(client.EREG, class, name)
	case "idn":
		query, err = client.Lookup(client.DCHK, class, strings.TrimSuffix(text, "."))
	default:
		query, err = client.Lookup(client.DCHK, "domain-name", name)
	}
	return a.request(query, name), err
}

// parseURI lets flags override the URI, but never lets a URI take a request off TLS.
func (a *requestBuilder) parseURI(text string) (client.Request, error) {
	r, err := client.ParseURI(text)
	if err == nil && r.Transport != "" && a.transport != "" && r.Transport != a.transport {
		err = fmt.Errorf("%.120q names the transport %s, and the flags %s; make them agree", text, r.Transport, a.transport)
	}
	r.Authority, r.Method, r.Transport = cmp.Or(a.authority, r.Authority), cmp.Or(a.method, r.Method),
		cmp.Or(a.transport, r.Transport)
	if err == nil && r.Authority.Host == "" && !a.hasServer {
		err = fmt.Errorf("%.120q names no authority; give -authority or -server", text)
	}
	return r, err
}

// irisSearches are the flags that put questions of their own.
type irisSearches struct {
	prefix, contact, contacts, host []string
	specificity, role               string
	version                         bool
}

func (s *irisSearches) register(f *flags) {
	list := func(values *[]string, name, help string) {
		f.Func(name, help, func(value string) error {
			*values = append(*values, value)
			return nil
		})
	}
	list(&s.prefix, "enums-by-prefix", "search for the numbers that start with `PREFIX`")
	list(&s.contact, "enums-by-contact",
		"search for the numbers of contacts with `FIELD=VALUE`, or with contactHandle=HANDLE")
	list(&s.contacts, "contacts", "search for contacts with `FIELD=VALUE`")
	list(&s.host, "enums-by-host", "search for the numbers delegated to `HOST`: a name, an address, or hostHandle=HANDLE")
	f.StringVar(&s.specificity, "specificity", "",
		"with -enums-by-prefix, only numbers of `more|less` digits than the prefix")
	f.StringVar(&s.role, "role", "", "with -enums-by-contact, only in this `ROLE`, such as registrant or technicalContact")
	f.BoolVar(&s.version, "version", false, "ask for the server's version information")
}

func (s *irisSearches) questions(a *requestBuilder) (questions []question, err error) {
	switch {
	case s.specificity != "" && s.prefix == nil:
		return nil, errors.New("-specificity needs -enums-by-prefix")
	case s.role != "" && s.contact == nil:
		return nil, errors.New("-role needs -enums-by-contact")
	}
	add := func(text, domain string, query client.Query, queryErr error) {
		questions, err = append(questions, question{text: text, request: a.request(query, domain)}), cmp.Or(err, queryErr)
	}
	if s.version {
		add("version", a.suffix, client.Query{}, nil)
	}
	for _, text := range s.prefix {
		prefix, prefixErr := e164.Parse(text)
		query, err := client.EnumsByE164(prefix, s.specificity)
		add(text, prefix.Domain(a.suffix), query, cmp.Or(prefixErr, err))
	}
	for _, text := range s.contact {
		query, err := client.EnumsByContact(text, s.role)
		add(text, a.suffix, query, err)
	}
	for _, text := range s.contacts {
		query, err := client.Contacts(text)
		add(text, a.suffix, query, err)
	}
	for _, text := range s.host {
		query, err := client.EnumsByHost(text)
		add(text, a.suffix, query, err)
	}
	return questions, err
}
