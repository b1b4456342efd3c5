package takeover

import (
	"context"
	"crypto/tls"
	"encoding/hex"
	"slices"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/cookie"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/plugin/internal/coredns"
)

// CoreDNS knows no cookies, and explains no refusal. An asker that has once had a cookie discards a
// reply without one (RFC 7873 §5.3), so this file adds both to the replies of every plugin and of the cache.

// Cookies is the cookie secrets of one version of the Corefile. An asker keeps one cookie
// for an address, whichever zone it asks about, so all server blocks have the same.
type Cookies struct {
	Secrets cookie.Secrets
	Place   load.Place // the line that has set them, if any has

	inUse bool // the Corefile has enum or clients
}

// CookiesOf returns the Cookies of the Corefile that c is setting up.
func CookiesOf(c *caddy.Controller) *Cookies { return &generationOf(c).cookies }

// cover gives the replies of one server block their cookies and extended errors.
func (c *Cookies) cover(block *interceptors) {
	block.ahead = slices.Insert(block.ahead, 0, c.Intercept)
	if len(c.Secrets) > 0 {
		block.afterGuards = slices.Insert(block.afterGuards, 0, rejectMalformedCookie)
		block.beforeForwarding = append(block.beforeForwarding, withholdCookie)
	}
}

// Intercept is the Interceptor that adds the options.
func (c *Cookies) Intercept(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	if r.IsEdns0() == nil {
		return next.ServeDNS(ctx, w, r)
	}
	options := c.newWriter(w, r)
	// Any writer in between slows a reply, so an ordinary query without a cookie gets none.
	if options.cookie != nil || !coredns.IsOrdinary(r) {
		w = options
	}
	rcode, err := next.ServeDNS(ctx, w, r)
	if plugin.ClientWrite(rcode) || options.cookie == nil && rcode != dns.RcodeRefused {
		return rcode, err
	}
	// CoreDNS would write this reply itself, past all interceptors.
	options.unserved = coredns.IsOrdinary(r)
	_ = options.WriteMsg(new(dns.Msg).SetRcode(r, rcode)) // It fails only if the client is gone.
	return dns.RcodeSuccess, err
}

func (c *Cookies) newWriter(w dns.ResponseWriter, r *dns.Msg) *optionWriter {
	options := &optionWriter{ResponseWriter: w, query: r}
	options.cookie, _ = c.answer(w, r)
	return options
}

// answer returns the option for the reply, or nil if the query has no cookie that can be answered.
// It also reports whether the query has a server cookie that is invalid.
func (c *Cookies) answer(w dns.ResponseWriter, r *dns.Msg) (option *dns.EDNS0_COOKIE, invalid bool) {
	data, _ := cookieOf(r)
	if len(c.Secrets) == 0 || !cookie.WellFormed(data) {
		return nil, false
	}
	reply, valid := c.Secrets.Answer(data, coredns.AskerOf(w), time.Now())
	option = &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: hex.EncodeToString(reply[:])}
	return option, !valid && len(data) > cookie.ClientSize
}

// cookieOf returns the data of a query's first cookie option. Only version 0 of EDNS defines one.
func cookieOf(r *dns.Msg) (data []byte, found bool) {
	opt := r.IsEdns0()
	if opt == nil || opt.Version() != 0 {
		return nil, false
	}
	at := slices.IndexFunc(opt.Option, hasCode(dns.EDNS0COOKIE))
	if at < 0 {
		return nil, false
	}
	data, _ = hex.DecodeString(opt.Option[at].String()) // miekg/dns has just encoded it.
	return data, true
}

// rejectMalformedCookie is the Interceptor for RFC 7873 §5.2.2.
func rejectMalformedCookie(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	data, found := cookieOf(r)
	if !found || cookie.WellFormed(data) {
		return next.ServeDNS(ctx, w, r)
	}
	_ = w.WriteMsg(new(dns.Msg).SetRcode(r, dns.RcodeFormatError)) // It fails only if the client is gone.
	return dns.RcodeSuccess, nil
}

// withholdCookie is the Interceptor that keeps a cookie from being forwarded. The other server
// would find our server cookie invalid, and may answer BADCOOKIE for ever. It could also use the
// cookie to pass for the client.
func withholdCookie(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	_, found := cookieOf(r)
	// The grpc plugin passes a signature on, which covers the cookie. The forward plugin drops it.
	keepsSignature := r.IsTsig() != nil && next.Name() == "grpc"
	if !found || keepsSignature {
		return next.ServeDNS(ctx, w, r)
	}
	bare := r.Copy()
	opt := bare.IsEdns0()
	opt.Option = slices.DeleteFunc(opt.Option, hasCode(dns.EDNS0COOKIE))
	return next.ServeDNS(ctx, w, bare)
}

// replyWithoutQuestion answers a query that may ask only for a cookie (RFC 7873 §5.4).
func (c *Cookies) replyWithoutQuestion(w dns.ResponseWriter, r *dns.Msg) *dns.Msg {
	reply := new(dns.Msg).SetRcode(r, dns.RcodeFormatError)
	opt := r.IsEdns0()
	if opt == nil {
		return reply
	}
	asked := answer.Request{EDNS: answer.EDNS{Present: true, UDPSize: opt.UDPSize()}}
	reply.SetEdns0(asked.AgreedSize(), opt.Do())
	option, invalid := c.answer(w, r)
	switch {
	case opt.Version() != 0:
		reply.Rcode = dns.RcodeBadVers
	case option != nil && c.inUse:
		reply.IsEdns0().Option = []dns.EDNS0{option}
		reply.Rcode = dns.RcodeSuccess
		if invalid {
			reply.Rcode = dns.RcodeBadCookie
		}
	}
	return reply
}

// outsideBlocks returns a writer that adds the options to the errors which CoreDNS's server writes
// by itself, as it does for a name that no server block has.
func (s *server) outsideBlocks(w dns.ResponseWriter, r *dns.Msg) dns.ResponseWriter {
	cookies := &s.generation.cookies
	if !cookies.inUse || r.IsEdns0() == nil {
		return w
	}
	return serverErrorWriter{w, cookies.newWriter(w, r), s, r.Question[0]}
}

// hasPluginsFor reports whether a server block on s's address has plugins that a question can reach.
func (s *server) hasPluginsFor(asked dns.Question) bool {
	name := dns.CanonicalName(asked.Name)
	found := s.zones["."]
	for at, end := 0, false; !found && !end; at, end = dns.NextLabel(name, at) {
		found = s.zones[name[at:]]
	}
	return found && asked.Qclass == dns.ClassINET
}

type serverErrorWriter struct {
	dns.ResponseWriter
	options *optionWriter
	server  *server
	asked   dns.Question // a copy, since a plugin may rewrite the query's question
}

// WriteMsg implements dns.ResponseWriter. It adds nothing to a reply with records, which has been cut to size.
func (w serverErrorWriter) WriteMsg(reply *dns.Msg) error {
	opt := reply.IsEdns0()
	isBare := opt != nil && len(opt.Option) == 0 && len(reply.Answer)+len(reply.Ns)+len(reply.Extra) == 1
	if isBare && reply.Rcode != dns.RcodeSuccess {
		// A plugin's own refusal of a query without a cookie comes here too, and its zone is served.
		w.options.unserved = !w.server.hasPluginsFor(w.asked)
		return w.options.WriteMsg(reply)
	}
	return w.ResponseWriter.WriteMsg(reply)
}

// ConnectionState implements dns.ConnectionStater.
func (w serverErrorWriter) ConnectionState() *tls.ConnectionState {
	return connectionStateOf(w.ResponseWriter)
}

func hasCode(code uint16) func(dns.EDNS0) bool {
	return func(option dns.EDNS0) bool { return option.Option() == code }
}

type optionWriter struct {
	dns.ResponseWriter
	query    *dns.Msg
	cookie   *dns.EDNS0_COOKIE // may be nil
	unserved bool              // No plugin has the zone.
}

// WriteMsg implements dns.ResponseWriter. It changes only copies, since a plugin may keep its message.
func (w *optionWriter) WriteMsg(original *dns.Msg) error {
	refused := original.Rcode == dns.RcodeRefused
	if w.cookie == nil && !refused {
		return w.ResponseWriter.WriteMsg(original)
	}
	reply := *original
	opt := w.ownOPT(&reply)
	if opt == nil {
		return w.ResponseWriter.WriteMsg(original)
	}
	if w.cookie != nil {
		others := slices.DeleteFunc(opt.Option, hasCode(dns.EDNS0COOKIE))
		opt.Option = slices.Insert(others, 0, dns.EDNS0(w.cookie))
	}
	if refused && !slices.ContainsFunc(opt.Option, hasCode(dns.EDNS0EDE)) {
		reason := &dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeProhibited}
		if w.unserved {
			reason.InfoCode = dns.ExtendedErrorCodeNotAuthoritative
		}
		opt.Option = append(opt.Option, reason)
	}
	return w.ResponseWriter.WriteMsg(&reply)
}

// ownOPT gives reply an OPT record that no other message shares. It returns nil if a plugin has removed the query's.
func (w *optionWriter) ownOPT(reply *dns.Msg) *dns.OPT {
	reply.Extra = slices.Clone(reply.Extra)
	if reply.IsEdns0() == nil {
		signed := reply.IsTsig() != nil
		state := request.Request{W: w, Req: w.query}
		if !state.SizeAndDo(reply) {
			return nil
		}
		if signed {
			slices.Reverse(reply.Extra[len(reply.Extra)-2:]) // A signature must be the last record.
		}
	}
	shared := reply.IsEdns0()
	own := &dns.OPT{Hdr: shared.Hdr, Option: slices.Clone(shared.Option)}
	reply.Extra[slices.Index(reply.Extra, dns.RR(shared))] = own
	return own
}
