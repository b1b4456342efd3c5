package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/dialtree/dialtree/internal/iris/client"
	"github.com/dialtree/dialtree/internal/resolver"
)

var irisUsage = usage{
	synopsis: "[FLAG...] [NAME | NUMBER | IRIS-URI]...",
	about: `
Asks an IRIS server whether a domain name exists (DCHK), or for the registration
of a number (EREG). Without -server it finds the service in DNS. With nothing to
ask, or with -, it reads one a line from standard input.

A FIELD is commonName or organization (VALUE may be START*, *END or START*END),
eMail or sip (VALUE may be *@DOMAIN), city, region or postalCode.

Exit status: 0 found, 1 not found, 2 could not ask or wrong usage.`,
	examples: `
  dialtree iris -server 127.0.0.1:1715 6.5.4.3.2.1.3.4.e164.arpa
  dialtree iris -dns 127.0.0.1:1053 -brief +43 1 23456
  dialtree iris -dns 127.0.0.1:1053 -enums-by-prefix +4312 -json
  dialtree iris -cert me.pem -authority 3.4.e164.arpa -contacts 'commonName=Example*'
  dialtree iris iris:ereg1//3.4.e164.arpa/contact-handle/holder`,
}

// irisOptions are the flags that say whom to ask, as they were typed.
type irisOptions struct {
	server, xpc, dns, authority, resolution, transport, suffix string
	cert, key, ca                                              string
	timeout                                                    time.Duration
}

type irisCommand struct {
	*flags
	tracer
	requestBuilder
	client     client.Client
	xml, brief bool
	shown      bool // a record has been printed
}

func (o *irisOptions) register(f *flags) {
	f.StringVar(&o.server, "server", "", "ask the IRIS server at `HOST:PORT` (default: find it in DNS)")
	f.StringVar(&o.xpc, "xpc", "", "with -server, the `HOST:PORT` for answers too large for UDP (default: its port 713)")
	f.StringVar(&o.dns, "dns", "", "find the service through the DNS server at `HOST:PORT` (default: the system's)")
	f.StringVar(&o.authority, "authority", "", "the `NAME` whose service to find and to ask")
	f.StringVar(&o.resolution, "resolution", "",
		"the `METHOD` of finding it: direct, bottom or top (default: direct with -authority, else bottom)")
	f.StringVar(&o.transport, "transport", "", "use this `TRANSPORT`: lwz, xpc, xpcs or lw (default: the first on offer)")
	f.StringVar(&o.suffix, "apex", "e164.arpa", "the `NAME` under which to find a number's service")
	f.StringVar(&o.cert, "cert", "", "use XPCS, with the client certificate in this PEM `FILE`")
	f.StringVar(&o.key, "key", "", "the PEM `FILE` with that certificate's key (default: the same file)")
	f.StringVar(&o.ca, "ca", "", "use XPCS, and trust the certificates in this PEM `FILE` in place of the system's")
	f.DurationVar(&o.timeout, "timeout", client.DefaultTimeout, "how long to wait for each server")
}

func runIRIS(env Env, args []string) int {
	c := irisCommand{flags: newFlags(env, "iris", irisUsage)}
	var options irisOptions
	var searches irisSearches
	options.register(c.flags)
	searches.register(c.flags)
	c.StringVar(&c.class, "class", "", "look each operand up in this entity `CLASS`, such as contact-handle or host-name")
	c.BoolVar(&c.brief, "brief", false, "leave out related records, such as a number's contacts")
	c.BoolVar(&c.json, "json", false, "print one JSON object a line for each question")
	c.BoolVar(&c.xml, "xml", false, "print the server's XML")
	c.BoolVar(&c.verbose, "v", false, "show each step")
	operands, status, ok := c.parse(args)
	if !ok {
		return status
	}
	if c.json && c.xml {
		return c.usageError("-json and -xml exclude each other; give one")
	}
	c.out = env.Stdout
	if c.xml {
		c.out = env.Stderr // steps would spoil the document
	}
	if err := cmp.Or(c.configure(options), c.configureClient(options)); err != nil {
		return c.usageError("%v", err)
	}
	defer c.client.Close()
	questions, err := searches.questions(&c.requestBuilder)
	if err != nil {
		return c.usageError("%v", err)
	}
	return c.run(questions, operands)
}

func (c *irisCommand) configureClient(o irisOptions) (err error) {
	switch {
	case o.xpc != "" && o.server == "":
		return errors.New("-xpc needs -server; to ask over XPC alone, write -transport xpc -server HOST:PORT")
	case o.server != "" && o.dns+o.resolution != "":
		return errors.New("-dns and -resolution find a server, and -server names one; give one or the other")
	case o.server != "" && o.timeout > 0:
		c.client.DNS = &resolver.Stub{Trace: c.function()}
		c.client.Server, err = client.ParseAuthority(o.server)
	default:
		c.client.DNS, err = newStub("-dns", o.dns, min(o.timeout, resolver.DefaultTimeout), &c.tracer)
	}
	if err == nil && o.xpc != "" {
		c.client.Overflow, err = client.ParseAuthority(o.xpc)
	}
	if err == nil {
		c.client.TLS, err = o.tlsConfig()
	}
	c.client.Timeout = o.timeout
	return err
}

func (o *irisOptions) tlsConfig() (*tls.Config, error) {
	config := new(tls.Config)
	if o.cert == "" && o.key != "" {
		return nil, errors.New("-key needs -cert")
	}
	if o.cert != "" {
		certificate, err := tls.LoadX509KeyPair(o.cert, cmp.Or(o.key, o.cert))
		if err != nil {
			return nil, fmt.Errorf("cannot use the certificate %s: %w; give PEM files with -cert and -key", o.cert, err)
		}
		// Left to choose, crypto/tls withholds a certificate from another CA, and the user is anonymous unawares.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &certificate, nil }
	}
	if o.ca != "" {
		pem, err := os.ReadFile(o.ca)
		if err != nil {
			return nil, err
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no certificate; give -ca a PEM file", o.ca)
		}
	}
	return config, nil
}

// run asks the questions that flags have put, and those of the operands.
func (c *irisCommand) run(questions []question, operands []string) int {
	status, count := exitOK, len(questions)
	var writeErr error
	flush := func() {
		if writeErr == nil {
			var worst int
			worst, writeErr = c.ask(questions)
			status, questions = max(status, worst), nil
		}
	}
	if len(questions) == 0 || len(operands) > 0 {
		// Lines that come together share packets, but none waits for the next.
		for in := range inputs(c.env.Stdin, operands, flush) {
			if writeErr != nil {
				break
			}
			count, questions = count+1, append(questions, c.question(in))
		}
	}
	if count == 0 {
		return c.usageError("give a name, a number, an iris: URI or a search")
	}
	flush()
	if writeErr != nil {
		c.complain("%v", writeErr)
	}
	return status
}

// ask prints the outcome of each question, in their order. The error is one of writing.
func (c *irisCommand) ask(questions []question) (status int, err error) {
	var requests []client.Request
	for _, q := range questions {
		if q.err == nil {
			requests = append(requests, q.request)
		}
	}
	outcomes := c.client.Ask(context.Background(), requests)
	printed := map[*client.Reply]bool{}
	for _, q := range questions {
		outcome := client.Outcome{Err: q.err}
		if q.err == nil {
			outcome, outcomes = outcomes[0], outcomes[1:]
		}
		if c.brief {
			outcome.Additional = nil
		}
		report := newIRISReport(q.text, outcome)
		switch {
		case c.json:
			report.Steps = c.take()
			err = writeJSON(c.env.Stdout, report)
		case !c.xml:
			err = c.printRecords(outcome.Answer)
		case outcome.Reply != nil && !printed[outcome.Reply]:
			printed[outcome.Reply] = true
			err = writeXML(c.env.Stdout, outcome.Reply.XML)
		}
		if err != nil {
			return exitTrouble, err
		}
		status = max(status, c.verdict(q, report))
	}
	return status, nil
}

// verdict returns a report's exit status and, unless JSON has done so, says why it is not 0.
func (c *irisCommand) verdict(q question, report irisReport) int {
	if report.Status == resolver.StatusFound {
		return exitOK
	}
	status, message := exitTrouble, q.text+": could not ask: "+report.Reason
	switch {
	case q.err != nil:
		message = report.Reason
	case report.Status == resolver.StatusNotFound:
		status, message = exitNegative, q.text+": not found"
	case report.Server != nil:
		message = q.text + ": no answer: " + report.Reason
	}
	if !c.json {
		c.complain("%s", message)
	}
	return status
}
