package interleave

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// startClients has each check run over and over, on UDP and on TCP, until stopClients.
func (r *run) startClients() {
	ctx, cancel := context.WithCancel(context.Background())
	var clients sync.WaitGroup
	var checks []func() error
	for _, network := range []string{"udp", "tcp"} {
		checks = append(checks, func() error { return r.checkRoute(network) }, r.updateChecker(network))
	}
	failures := make([]error, len(checks))
	for at, check := range checks {
		clients.Go(func() {
			for ctx.Err() == nil && failures[at] == nil {
				failures[at] = check()
				time.Sleep(5 * time.Millisecond)
			}
		})
	}
	r.stopClients = func() error {
		cancel()
		clients.Wait()
		return errors.Join(failures...)
	}
}

// checkRoute expects the route of a public version, or the refusal of a private one.
func (r *run) checkRoute(network string) error {
	reply, err := r.exchange(network, new(dns.Msg).SetQuestion("1."+origin, dns.TypeNAPTR), "")
	if err != nil || reply.Rcode == dns.RcodeRefused {
		return err
	}
	if len(reply.Answer) != 1 || !strings.Contains(reply.Answer[0].String(), "@public.") {
		return fmt.Errorf("an outsider got\n%v", reply)
	}
	return nil
}

// updateChecker expects good versions in rising order, and no key to work with the grant of another version.
func (r *run) updateChecker(network string) func() error {
	var newest int
	return func() error {
		served, err := r.servedVersion()
		if err != nil {
			return err
		}
		current, coming := r.known()[served], r.lastGood()
		if served < newest || !current.good() {
			return fmt.Errorf("after version %d, %+v is served", newest, current)
		}
		newest = served
		for _, pair := range [][2]version{{current, current}, {current, coming}, {coming, current}} {
			accepted, err := r.update(pair[0], pair[1], network)
			if err != nil {
				return err
			}
			if accepted && pair[0] != pair[1] {
				return fmt.Errorf("the secret of version %d works with the grant of version %d", pair[0].number, pair[1].number)
			}
		}
		return nil
	}
}

func (r *run) servedVersion() (int, error) {
	text, err := r.text("version." + origin)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(text)
}

// update adds a record to a new number of granted's, with signer's secret. If that is accepted, it must be served.
func (r *run) update(signer, granted version, network string) (accepted bool, err error) {
	name := origin
	for _, digit := range fmt.Sprintf("%s%06d", granted.prefix(), r.sent.Add(1)%1_000_000) {
		name = string(digit) + "." + name
	}
	m := new(dns.Msg).SetUpdate(origin)
	m.Insert([]dns.RR{&dns.TXT{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeTXT, Ttl: 60}, Txt: []string{"updated"}}})
	reply, err := r.exchange(network, m, signer.secret())
	if err != nil || reply.Rcode == dns.RcodeNotAuth || reply.Rcode == dns.RcodeRefused {
		return false, err
	}
	if reply.Rcode != dns.RcodeSuccess {
		return false, fmt.Errorf("an update got %s", dns.RcodeToString[reply.Rcode])
	}
	r.mu.Lock()
	r.acknowledged = append(r.acknowledged, name)
	r.mu.Unlock()
	return true, r.expectUpdated(name)
}

func (r *run) expectUpdated(name string) error {
	if _, err := r.text(name); err != nil {
		return fmt.Errorf("an acknowledged update is not served: %w", err)
	}
	return nil
}

// text returns the one TXT record of a name.
func (r *run) text(name string) (string, error) {
	reply, err := r.exchange("udp", new(dns.Msg).SetQuestion(name, dns.TypeTXT), "")
	if err != nil {
		return "", err
	}
	for _, rr := range reply.Answer {
		if txt, ok := rr.(*dns.TXT); ok && len(reply.Answer) == 1 {
			return txt.Txt[0], nil
		}
	}
	return "", fmt.Errorf("%s has not one TXT record:\n%v", name, reply)
}

// exchange tries again if no reply comes, since a reload may close a connection that it has not yet read from.
func (r *run) exchange(network string, m *dns.Msg, secret string) (reply *dns.Msg, err error) {
	client := dns.Client{Net: network, Timeout: patience / 4}
	for range 4 {
		request := m.Copy()
		if secret != "" {
			client.TsigSecret = map[string]string{keyName: secret}
			request.SetTsig(keyName, dns.HmacSHA256, 300, time.Now().Unix())
		}
		reply, _, err = client.Exchange(request, daemon.Loopback(r.port))
		if err == nil || errors.Is(err, dns.ErrAuth) { // miekg/dns calls every NOTAUTH an error.
			return reply, nil
		}
	}
	return nil, fmt.Errorf("asking for %v over %s: %w", m.Question, network, err)
}
