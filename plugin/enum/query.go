package enum

import (
	"context"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/plugin/internal/chain"
)

// This file is the plugin chain's front for ordinary queries. It has a dns.Msg decoded,
// lets package answer decide, and carries the verdict out.

// serveQuery reports false if the query is for the next plugin.
func (h *handler) serveQuery(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (handled bool, err error) {
	query := chain.NewQuery()
	defer query.Release()
	if !query.Decode(ctx, h.replier, w, r) {
		return false, nil
	}
	var verdict answer.Verdict
	verdict, query.Reply = query.Decide(h.policy, query.Reply[:0])
	switch verdict {
	case answer.PassOn:
		if query.Proof != nil {
			chain.ShareName(ctx)
		}
		return false, nil
	case answer.Drop:
	case answer.Answer, answer.Truncate:
		if query.Proof != nil {
			chain.Prove(ctx, query.Proof)
		}
		if query.Target != "" && verdict == answer.Answer {
			query.Reply = chain.FollowAlias(ctx, w, r, &query.Exchange, query.Reply)
		}
		if err := h.replier.Send(w, r, &query.Exchange, query.Reply); err != nil {
			return true, plugin.Error(pluginName, err)
		}
	}
	return true, nil
}
