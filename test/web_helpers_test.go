package test

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

// webMarkup would run a script, or add an element, wherever it were read as HTML.
const webMarkup = `<img src=x onerror=document.title='run'><b>bold</b>`

const webDirective = "enumweb 127.0.0.1:@web@ {\nadmin :@admin@\n}"

var webFiles = testenv.Files{
	"db": liveTop + `
1.1     NAPTR 20 10 "u" "E2U+email:mailto" "!^.*$!mailto:one@example.org!" .
1.1     NAPTR 10 10 "u" "E2U+sip" "!^(.*)$!sip:\\1@<b>bold</b>!" .
2.1     CNAME 1.1
3.1     NS    ns.3.1
3.1     NS    ns.example.org.
3.1     DS    7 13 2 ` + strings.Repeat("AB", 32) + `
ns.3.1  A     192.0.2.1
ns.3.1  AAAA  2001:db8::1
*.4.1   NAPTR 10 10 "u" "E2U+sip" "!^.*$!sip:any@example.org!" .
5.1     CNAME 5.1
1.0.0.1.4.6.6.carrier NAPTR 10 10 "u" "E2U+sip" "!^.*$!sip:master@example.org!" .
`,
	"blocks.csv": "number,prefix,host\n+4366410xx,,block\n+43664100x,,narrow\n,+43664,open\n",
	"ported.csv": "number,host\n+436641001,ported\n+436641002,ported\n",
	"registry.yaml": `
service: {operatorName: Example Registry, seeAlso: AUP}
local: {AUP: {legal: {text: No bulk use., uri: "https://example.net/terms"}}}
contacts:
  - contactHandle: holder/1
    commonName: Secret Name
    organization: "` + webMarkup + `"
    eMail: secret@example.org
    phone: +43 1 23456
    fax: +43 1 99999
    postalAddress: {city: Secretville, country: AT}
    public: [organization, country, phone, fax]
    doNotRedistribute: [fax]
  - {contactHandle: noc, commonName: Operations, type: role, eMail: noc@example.net, public: [commonName, type, eMail]}
registrationAuthorities:
  - {handle: registrar, organizationName: Example Registrar, registrar: true, abuseContact: noc}
validationEntities: [{handle: validator, organizationName: Example Validator}]
communicationServiceProviders: [{handle: noc, organizationName: Example Carrier, cspId: "77"}]
validationEvents:
  - {handle: old, expirationDateTime: 2027-01-01}
  - {handle: new, expirationDateTime: 2029-01-01}
hosts: [{hostName: ns.example.org, hostHandle: h1, ipV4Address: 192.0.2.53, hostContact: noc}]
enums:
  - e164Number: "+4311"
    enumHandle: e1
    registrant: holder/1
    technicalContact: noc
    administrativeContact: noc
    registrar: registrar
    validationEntity: validator
    voiceCSP: noc
    validationEvent: [new, old]
    status:
      - transfer: {actor: registrar, disposition: prohibited}
      - delete: {disposition: pending}
      - dispute
    initialDelegationDateTime: 2024-01-01
    expirationDateTime: 2030-01-01
    lastRenewalDateTime: 2025-01-01
    denied: [lastRenewalDateTime]
  - {e164Number: "+4318", status: reserved}
`,
}

// webBlock serves webFiles with further plugins. liveKey may update +43664 in the branch.
func webBlock(plugins ...string) string {
	enum := liveEnum("branch carrier 2", liveTable, strings.Replace(liveTable, "blocks.csv", "ported.csv", 1),
		"state state", "update carrier-a carrier +43664")
	iris := "irislwz 127.0.0.1:@lwz@ {\nregistry registry.yaml\nreload 50ms\n}"
	return testenv.Block(liveOrigin, append(plugins, liveKeys, enum, iris)...)
}

// A webClient asks one listener, and holds each reply against the OpenAPI description.
type webClient struct {
	t      *testing.T
	base   string
	client *http.Client
	header http.Header
}

// webFrom returns a client whose connections come from one address of the loopback network.
func webFrom(t *testing.T, source, address string) *webClient {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(source)}}
	transport := &http.Transport{DialContext: dialer.DialContext}
	t.Cleanup(transport.CloseIdleConnections)
	return &webClient{t, "http://" + address, &http.Client{Transport: transport, Timeout: testenv.Patience}, http.Header{}}
}

func webAt(t *testing.T, address string) *webClient { return webFrom(t, "127.0.0.1", address) }

type webReply struct {
	status int
	header http.Header
	body   string
}

func (c *webClient) try(method, path, body string) (webReply, error) {
	request, err := http.NewRequest(method, c.base+path, strings.NewReader(body))
	testenv.Must(c.t, err)
	request.Header, request.Host = c.header.Clone(), c.header.Get("Host")
	response, err := c.client.Do(request)
	if err != nil {
		return webReply{}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return webReply{response.StatusCode, response.Header, string(text)}, err
}

// want sends a request such as "GET /", and expects a status and a body that has all of parts.
func (c *webClient) want(request, body string, status int, parts ...string) webReply {
	c.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	reply, err := c.try(method, path, body)
	testenv.Must(c.t, err)
	if reply.status != status {
		c.t.Errorf("%.80s: got %d, want %d: %.400s", request, reply.status, status, reply.body)
	}
	for _, part := range parts {
		if !strings.Contains(reply.body, part) {
			c.t.Errorf("%.80s: no %s in %.2000s", request, part, reply.body)
		}
	}
	if err := webDescription(c.t).check(method, path, reply); err != nil {
		c.t.Errorf("%.80s: against openapi.json: %v", request, err)
	}
	return reply
}

func (c *webClient) get(path string, status int, parts ...string) webReply {
	c.t.Helper()
	return c.want("GET "+path, "", status, parts...)
}

func webDecode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	testenv.Must(t, json.Unmarshal([]byte(text), &value))
	return value
}

// webOpenAPI is as much of OpenAPI as our description uses.
type webOpenAPI struct {
	Paths      map[string]map[string]struct{ Responses map[string]webResponse }
	Components struct {
		Responses map[string]webResponse
		Schemas   map[string]webSchema
	}
}

type webResponse struct {
	Ref     string `json:"$ref"`
	Content map[string]struct{ Schema webSchema }
}

type webSchema struct {
	Ref                  string `json:"$ref"`
	Type                 string
	Enum, Required       []string
	Items                *webSchema
	OneOf                []webSchema
	Properties           map[string]webSchema
	AdditionalProperties bool
}

func webDescription(t *testing.T) webOpenAPI {
	return webDecode[webOpenAPI](t, testenv.Read(t, testenv.Repo(t, "plugin", "enumweb", "openapi.json")))
}

// check passes a request for which there is no operation, such as one for the page.
func (api webOpenAPI) check(method, target string, reply webReply) error {
	path, _, _ := strings.Cut(target, "?")
	for template, operations := range api.Paths {
		// The last argument takes the rest of the path.
		pattern := regexp.MustCompile(`\{\w+\}$`).ReplaceAllString(template, ".*")
		pattern = regexp.MustCompile(`\{\w+\}`).ReplaceAllString(pattern, "[^/]+")
		operation, described := operations[strings.ToLower(method)]
		if !described || !regexp.MustCompile("^"+pattern+"$").MatchString(path) {
			continue
		}
		response, listed := operation.Responses[strconv.Itoa(reply.status)]
		if !listed {
			response = operation.Responses["default"]
		}
		if response.Ref != "" {
			response = api.Components.Responses[strings.TrimPrefix(response.Ref, "#/components/responses/")]
		}
		if listed && response.Content == nil && reply.body == "" {
			return nil
		}
		content, listed := response.Content[reply.header.Get("Content-Type")]
		if !listed {
			return fmt.Errorf("%s has no response %d of type %s", template, reply.status, reply.header.Get("Content-Type"))
		}
		var value any
		if err := json.Unmarshal([]byte(reply.body), &value); err != nil {
			return err
		}
		return api.validate("$", content.Schema, value)
	}
	return nil
}

// validate is stricter than OpenAPI: it refuses a member that is not described.
func (api webOpenAPI) validate(at string, schema webSchema, value any) error {
	if schema.Ref != "" {
		schema = api.Components.Schemas[strings.TrimPrefix(schema.Ref, "#/components/schemas/")]
	}
	if slices.ContainsFunc(schema.OneOf, func(one webSchema) bool { return api.validate(at, one, value) == nil }) {
		return nil
	}
	fits := false
	switch value := value.(type) {
	case string:
		fits = schema.Type == "string" && (schema.Enum == nil || slices.Contains(schema.Enum, value))
	case float64:
		fits = schema.Type == "number" || schema.Type == "integer" && value == float64(int64(value))
	case bool:
		fits = schema.Type == "boolean"
	case []any:
		fits = schema.Type == "array"
		for i := 0; fits && i < len(value); i++ {
			if err := api.validate(fmt.Sprintf("%s[%d]", at, i), *schema.Items, value[i]); err != nil {
				return err
			}
		}
	case map[string]any:
		return api.validateObject(at, schema, value)
	}
	if !fits {
		return fmt.Errorf("%s is %v, which is not of the type %q %v", at, value, schema.Type, schema.Enum)
	}
	return nil
}

func (api webOpenAPI) validateObject(at string, schema webSchema, object map[string]any) error {
	if schema.Type != "object" {
		return fmt.Errorf("%s is an object, and not of the type %q", at, schema.Type)
	}
	for _, name := range schema.Required {
		if _, present := object[name]; !present {
			return fmt.Errorf("%s lacks %s", at, name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(object)) {
		member, described := schema.Properties[name]
		if !described && schema.AdditionalProperties {
			continue
		}
		if err := api.validate(at+"."+name, member, object[name]); err != nil {
			return err
		}
	}
	return nil
}
