package test

import (
	"maps"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/testenv"
)

// eregServer serves the test data of package ereg beside a zone that is not for numbers.
type eregServer struct {
	*testenv.Server
	*irisTester
	session *xpcSession
}

func startEREG(t *testing.T, more testenv.Files, properties ...string) eregServer {
	t.Helper()
	files := testenv.Files{
		"43.csv":   "number\n+436xxxxxxxx\n+4355x\n",
		"net.zone": "@ 60 SOA ns hostmaster 1 60 60 60 60\n@ 60 NS ns\nns 60 A 192.0.2.1\n*.any 60 A 192.0.2.2\n",
	}
	for _, name := range []string{"43.zone", "registry.yaml"} {
		files[name] = testenv.Read(t, testenv.Repo(t, "internal", "iris", "ereg", "testdata", name))
	}
	maps.Copy(files, more)
	s := eregServer{irisTester: newIRISTester(t), Server: testenv.Start(t, testenv.Block("3.4.e164.arpa example.net",
		"enum 43.zone 3.4.e164.arpa {", "numbers 43.csv {", "naptr 100 10 E2U+sip sip:{e164}@example.org", "}", "}",
		"enum net.zone example.net",
		"irislwz 127.0.0.1:@lwz@ {", "xpc 127.0.0.1:@xpc@", "ratelimit 0", strings.Join(properties, "\n"), "}"), files)}
	s.session = s.xpcOpen(s.Address("xpc"), nil)
	return s
}

func (s eregServer) ask(query string) *irisNode {
	s.t.Helper()
	return s.session.ask(irisRequest(query))
}

func eregLookup(class, name string) string { return irisLookup("ereg1", class, name) }

// eregQuery takes each child as "path=text", with slashes between the names in path.
func eregQuery(name string, children ...string) string {
	query := "<" + name + ` xmlns="` + irisURN + `ereg1">`
	for _, child := range children {
		path, text, _ := strings.Cut(child, "=")
		names := strings.Split(path, "/")
		for i := len(names) - 1; i >= 0; i-- {
			text = "<" + names[i] + ">" + text + "</" + names[i] + ">"
		}
		query += text
	}
	return query + "</" + name + ">"
}

// eregNames returns the entityName of each result in a part of a reply, or else the error.
func eregNames(reply *irisNode, part string) string {
	children := reply.first("resultSet").Children
	if last := children[len(children)-1].XMLName.Local; last != "answer" && last != "additional" {
		return last
	}
	var names []string
	for _, result := range reply.first(part).Children {
		names = append(names, strings.TrimSuffix(result.attr("entityName"), ".3.4.e164.arpa"))
	}
	return strings.Join(names, " ")
}

// eregOutline writes the children of an element as name→reference[attributes]=text(children).
func eregOutline(n *irisNode) string {
	var words []string
	for _, child := range n.Children {
		word := child.XMLName.Local
		if class := child.attr("entityClass"); class != "" {
			word += "→" + strings.TrimPrefix(child.attr("authority")+"/", "/") + class + "/" + child.attr("entityName")
		} else {
			for _, a := range child.Attrs {
				if a.Name.Space == "" && a.Name.Local != "xmlns" {
					word += "[" + strings.TrimSuffix(a.Name.Local+"="+a.Value, "=true") + "]"
				}
			}
		}
		if child.Text != "" {
			word += "=" + strings.TrimSuffix(child.Text, "T00:00:00Z")
		}
		if len(child.Children) > 0 {
			word += "(" + eregOutline(child) + ")"
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

// eregWant compares the first result with an outline, in which lines may be broken between words.
func eregWant(t *testing.T, reply *irisNode, element, want string) {
	t.Helper()
	want = strings.NewReplacer("\n\t\t\t", " ", "\n\t\t", " ", `\n`, "\n").Replace(want)
	answer := reply.first("answer")
	if got := eregOutline(answer.first(element)); got != want || answer.names() != element {
		t.Errorf("%s: %s\n got %s\nwant %s", element, eregNames(reply, "answer"), got, want)
	}
}
