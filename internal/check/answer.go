package check

import (
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load/master"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/survey"
	"github.com/dialtree/dialtree/internal/zone"
)

// The parts of a reply that do not vary (RFC 1035 §4.1).
const (
	headerAndQuestion = 12 + 4
	pointerAndHeader  = 2 + 10
)

// checkAnswer warns of an answer that real clients would not take.
func (c *checker) checkAnswer(z *surveyed, group survey.Group) {
	var rules []naptr.Rule
	size := headerAndQuestion + len(group.Records[0].Owner)
	for _, record := range group.Records {
		if record.Type == dns.TypeNAPTR {
			size += pointerAndHeader + len(record.Data)
			rules = append(rules, ruleOf(record.Data))
		}
	}
	// The top of a zone encodes a number too, but its other NAPTRs lead to services such as IRIS.
	atOrigin := group.First.Name == z.Snapshot.Origin()
	rules = slices.DeleteFunc(rules, func(r naptr.Rule) bool {
		return r.IsBLR() || atOrigin && len(r.Enumservices()) == 0
	})
	if len(rules) > 0 {
		c.checkSize(z, group, rules, size)
	}
	c.notePlus(z, group, rules)
	var told []string
	for _, rule := range rules {
		for _, problem := range naptr.ClientProblems(rule) {
			// What a message quotes is the rule's own.
			if topic, _, _ := strings.Cut(problem, `"`); !slices.Contains(told, topic) {
				told = append(told, topic)
				c.warn(z, group.First, topic, group.Count, func() warning {
					return warning{
						unit: "answers", message: subject(group.First) + ": " + problem,
						blames: func(r master.Record) bool { return isRule(r, rule) },
					}
				})
			}
		}
	}
}

// yateLimit is the largest answer that Yate reads.
const yateLimit = 2048

func (c *checker) checkSize(z *surveyed, group survey.Group, rules []naptr.Rule, size int) {
	if size <= dns.MinMsgSize {
		return
	}
	effect := "over 512 a client without EDNS, such as Kamailio, must ask again by TCP"
	if size > yateLimit {
		effect += ", and over 2,048 Yate fails"
	}
	c.warn(z, group.First, effect, group.Count, func() warning {
		blames := func(r master.Record) bool {
			return slices.ContainsFunc(rules, func(rule naptr.Rule) bool { return isRule(r, rule) })
		}
		return warning{unit: "answers", blames: blames, message: fmt.Sprintf(
			"the answer for %s takes %d octets, and %s; shorten or remove some rules", subject(group.First), size, effect)}
	})
}

func ruleOf(data string) naptr.Rule {
	if rr, ok := (zone.Record{Owner: "\x00", Type: dns.TypeNAPTR, Data: data}).RR().(*dns.NAPTR); ok {
		return naptr.FromRR(rr)
	}
	return naptr.Rule{}
}

// isRule allows for the zone having put the replacement in lower case.
func isRule(record master.Record, stored naptr.Rule) bool {
	if record.Type != dns.TypeNAPTR {
		return false
	}
	written := ruleOf(record.Data)
	written.Replacement = strings.ToLower(written.Replacement)
	return written == stored
}
