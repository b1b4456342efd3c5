package coredns

import (
	"context"
	"encoding/hex"
	"slices"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/cookie"
	"github.com/dialtree/dialtree/internal/load"
)

// CoreDNS knows no cookies, and explains no refusal. An asker that has once had a cookie discards a
// reply without one (RFC 7873 §5.3), so this file adds both to the replies of every plugin and of the cache.

// Cookies is the cookie secrets of one version of the Corefile. An asker keeps one cookie
// for an address, whichever zone it asks about, so all server blocks have the same.
type Cookies struct {
	Secrets cookie.Secrets
	Place   load.Place // It is the line that has set them, if any has.

	blocks map[int]bool // These have the interceptor.
}

type cookiesKey struct{}

// CookiesOf returns the Cookies of the Corefile that c is setting up.
func CookiesOf(c *caddy.Controller) *Cookies {
	cookies, ok := c.Get(cookiesKey{}).(*Cookies)
	if !ok {
		cookies = &Cookies{Secrets: cookie.Default, blocks: map[int]bool{}}
		c.Set(cookiesKey{}, cookies)
	}
	return cookies
}

// AddReplyOptions gives the replies of c's block their cookies and extended errors. It may be called again.
func AddReplyOptions(c *caddy.Controller) {
	cookies := CookiesOf(c)
	if !cookies.blocks[c.ServerBlockIndex] {
		cookies.blocks[c.ServerBlockIndex] = true
		Ahead(c, cookies.Intercept)
	}
}

// Intercept is the Interceptor that AddReplyOptions installs.
func (c *Cookies) Intercept(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	opt := r.IsEdns0()
	if opt == nil {
		return next.ServeDNS(ctx, w, r)
	}
	options := &optionWriter{ResponseWriter: w, query: r, cookie: c.answer(opt, w)}
	// Any writer in between slows a reply, so an ordinary query without a cookie gets none.
	if options.cookie != nil || !IsOrdinary(r) {
		w = options
	}
	rcode, err := next.ServeDNS(ctx, w, r)
	if plugin.ClientWrite(rcode) || options.cookie == nil && rcode != dns.RcodeRefused {
		return rcode, err
	}
	// CoreDNS would write this reply itself, past all interceptors.
	options.unserved = IsOrdinary(r)
	_ = options.WriteMsg(new(dns.Msg).SetRcode(r, rcode)) // It fails only if the client is gone.
	return dns.RcodeSuccess, err
}

// answer returns the option for the reply, or nil if the query has no cookie that can be answered.
func (c *Cookies) answer(opt *dns.OPT, w dns.ResponseWriter) *dns.EDNS0_COOKIE {
	at := slices.IndexFunc(opt.Option, hasCode(dns.EDNS0COOKIE))
	if at < 0 || len(c.Secrets) == 0 {
		return nil
	}
	data, err := hex.DecodeString(opt.Option[at].String())
	if err != nil || !cookie.WellFormed(data) {
		return nil
	}
	reply, _ := c.Secrets.Answer(data, AskerOf(w), time.Now())
	return &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: hex.EncodeToString(reply[:])}
}

func hasCode(code uint16) func(dns.EDNS0) bool {
	return func(option dns.EDNS0) bool { return option.Option() == code }
}

type optionWriter struct {
	dns.ResponseWriter
	query    *dns.Msg
	cookie   *dns.EDNS0_COOKIE // It may be nil.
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
