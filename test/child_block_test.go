package test

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/testenv"
)

// The parent's wildcard covers +437, which DNS answers from the child's block.
func TestAParentOnFileDoesNotAnswerForAChildBlock(t *testing.T) {
	t.Parallel()
	s := testenv.Start(t,
		testenv.Block(liveOrigin, "file db", "enumweb 127.0.0.1:@web@", "enumsip 127.0.0.1:@sip@")+
			testenv.Block("7."+liveOrigin, "file child"),
		testenv.Files{
			"db":    liveTop + "*.7 " + liveRule("parent") + "\n*.8 " + liveRule("parent") + "\n",
			"child": liveTop + "1 " + liveRule("child") + "\n",
		})
	s.Expect(liveUser("71"), dns.TypeNAPTR, "@child")
	overHTTP := webAt(t, s.Address("web"))
	overHTTP.get("/v1/numbers/+4371", 422, "another server block has it")
	overHTTP.get("/v1/numbers/+4381", 200, "@parent")
	overSIP := sipDial(t, "tcp", "127.0.0.1", s.Address("sip"))
	overSIP.expect("+4371", " 502 ")
	overSIP.expect("+4381", " 302 ", "@parent>")
}
