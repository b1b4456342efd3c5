package test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/openrdap/rdap"

	"github.com/dialtree/dialtree/internal/testenv"
)

// webAskRDAP always names the server, or the client would ask IANA for one.
func webAskRDAP[T any](t *testing.T, s *testenv.Server, request *rdap.Request) T {
	t.Helper()
	server := &url.URL{Scheme: "http", Host: s.Address("web"), Path: "/rdap"}
	client := rdap.Client{HTTP: webAt(t, s.Address("web")).client}
	response, err := client.Do(request.WithServer(server))
	testenv.Must(t, err)
	object, ok := response.Object.(T)
	if !ok {
		t.Fatalf("%s gives a %T", request.Query, response.Object)
	}
	return object
}

func webRDAPClient(t *testing.T, s *testenv.Server) {
	want := func(want string, values ...any) {
		t.Helper()
		if got := strings.TrimSpace(fmt.Sprintln(values...)); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
	domain := webAskRDAP[*rdap.Domain](t, s, rdap.NewDomainRequest("1.1.3.4.E164.ARPA."))
	want("e1 1.1.3.4.e164.arpa [rdap_level_0 redacted]", domain.Handle, domain.LDHName, domain.Conformance)
	want("client transfer prohibited, pending delete, active [dispute] [No bulk use.]",
		strings.Join(domain.Status, ", "), domain.Remarks[0].Description, domain.Notices[0].Description)
	var events, entities []string
	for _, e := range domain.Events {
		events = append(events, e.Action+" "+e.Date[:4])
	}
	want("[enum validation expiration 2029 registration 2024 expiration 2030]", events)
	for _, e := range domain.Entities {
		entities = append(entities, fmt.Sprint(e.Handle, e.Roles))
		// Two of these share a handle in the file, and each must be found again as itself.
		want(e.VCard.Name(), webAskRDAP[*rdap.Entity](t, s, rdap.NewEntityRequest(e.Handle)).VCard.Name())
	}
	want("[holder/1[registrant] noc[technical administrative] registrar[registrar] validator[] csp:noc[]]", entities)
	abuse := domain.Entities[2].Entities[0]
	want("[abuse] noc@example.net", abuse.Roles, abuse.VCard.Email())

	holder := webAskRDAP[*rdap.Entity](t, s, rdap.NewEntityRequest("HOLDER/1")).VCard
	want(webMarkup+" tel:+43123456 [AT]", holder.Org(), holder.Tel(), holder.GetFirst("adr").Parameters["cc"])
	want("", holder.Name(), holder.Email(), holder.Locality(), holder.Country(), holder.Fax())

	delegated := webAskRDAP[*rdap.Domain](t, s, rdap.NewDomainRequest("3.1.3.4.e164.arpa"))
	glue := delegated.Nameservers[0]
	want("ns.3.1.3.4.e164.arpa [192.0.2.1] [2001:db8::1] true 7",
		glue.LDHName, glue.IPAddresses.V4, glue.IPAddresses.V6, *delegated.SecureDNS.DelegationSigned,
		*delegated.SecureDNS.DS[0].KeyTag)
	want("[reserved inactive]", webAskRDAP[*rdap.Domain](t, s, rdap.NewDomainRequest("8.1.3.4.e164.arpa")).Status)

	host := webAskRDAP[*rdap.Nameserver](t, s, rdap.NewNameserverRequest("ns.example.org"))
	want("h1 [192.0.2.53] Operations", host.Handle, host.IPAddresses.V4, host.Entities[0].VCard.Name())
	help := webAskRDAP[*rdap.Help](t, s, rdap.NewHelpRequest())
	want("[Example Registry] https://example.net/terms", help.Notices[1].Description, help.Notices[2].Links[0].Href)
}

func webRDAPOverHTTP(t *testing.T, s *testenv.Server) {
	c := webAt(t, s.Address("web"))
	for path, status := range map[string]int{
		"domain/1.1.3.4.e164.arpa?anything=1": 200, "domain/7.4.1.3.4.e164.arpa": 200,
		"domain/9.1.3.4.e164.arpa": 404, "nameserver/none.example": 404, "entity/none": 404,
		"domain/1.3.1.3.4.e164.arpa": 422, "domain/example.org": 422,
		"domain/a..b": 400, "domain/": 400, "entity/": 400, "other/x": 400,
		"ip/192.0.2.0/24": 501, "autnum/1": 501, "domains?name=a*": 501, "nameservers?ip=::1": 501, "entities?fn=a": 501,
	} {
		part := fmt.Sprintf(`"errorCode":%d`, status)
		if status == 200 {
			part = `"objectClassName":"domain"`
		}
		for _, reply := range []webReply{c.get("/rdap/"+path, status, part), c.want("HEAD /rdap/"+path, "", status)} {
			if h := reply.header; h.Get("Access-Control-Allow-Origin") != "*" ||
				h.Get("Content-Type") != "application/rdap+json" {
				t.Errorf("%s: the header is %v", path, h)
			}
		}
	}
	c.want("POST /rdap/help", "", 405, `"errorCode":405`)
	if c.want("OPTIONS /rdap/help", "", 204).header.Get("Access-Control-Allow-Methods") == "" {
		t.Error("a preflight request is not answered")
	}
	reply := c.get("/rdap/domain/1.1.3.4.e164.arpa", 200,
		`"vcardArray":["vcard",[["version",{},"text","4.0"],["fn",{},"text",""],`,
		`"postPath":"$.entities[0].vcardArray[1][1][3]","method":"emptyValue"`,
		`["adr",{"cc":"AT"},"text",["","","","","","",""]]`,
		`{"description":"city"},"postPath":"$.entities[0].vcardArray[1][3][3][3]"`,
		`"prePath":"$.entities[0].vcardArray[1][?(@[0]=='email')]","method":"removal"`,
		`"prePath":"$.events[?(@.eventAction=='reregistration')]"`)
	for _, hidden := range []string{"secret", "99999", "2025-"} {
		if strings.Contains(strings.ToLower(reply.body), hidden) {
			t.Errorf("%s shows in %s", hidden, reply.body)
		}
	}
}
