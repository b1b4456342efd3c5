package ereg

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/rdap"
	"github.com/dialtree/dialtree/internal/registry"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

// RDAP is tested here, since it must keep the promises of IRIS over the same random data.

// everyRDAPQuery is each lookup for each entry that a world may hold.
func everyRDAPQuery() []string {
	queries := []string{"help"}
	for i, number := range numbers {
		queries = append(queries, "domain/"+e164.MustParse(number).Domain("e164.arpa."),
			"domain/"+handleOf(registry.Domain, i), "nameserver/"+handleOf(registry.Host, i)+".test")
		for _, kind := range sections {
			queries = append(queries, "entity/"+handleOf(kind, i))
		}
	}
	return queries
}

func askRDAP(s *zone.Snapshot, data *registry.Data, access registry.Access, query string) *rdap.Response {
	view := &registry.View{Access: access}
	view.Add(registry.NewZones(map[string]zone.Provider{origin: s}), data)
	return rdap.Answer(view, "https://rdap.example/", query)
}

func rdapText(t testing.TB, response *rdap.Response) string {
	text, err := json.Marshal(response)
	testenv.Must(t, err)
	return string(text)
}

func TestRDAPDoesNotDependOnHiddenValues(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	s := austria(t)
	for seed := range uint64(25) {
		var pair [2]*registry.Data
		for i := range pair {
			w := world{rand.New(rand.NewPCG(seed, 0)), rand.New(rand.NewPCG(seed, uint64(i+1))), []string{"denied", "private"}}
			pair[i] = loadData(t, w.text(t))
		}
		differ := false
		for _, query := range everyRDAPQuery() {
			ask := func(i int, access registry.Access) string { return rdapText(t, askRDAP(s, pair[i], access, query)) }
			if a, b := ask(0, registry.Anonymous), ask(1, registry.Anonymous); a != b {
				t.Fatalf("seed %d: %s\ngets %s\n and %s", seed, query, a, b)
			}
			differ = differ || ask(0, registry.Full) != ask(1, registry.Full)
		}
		if !differ {
			t.Fatalf("seed %d: the two sets of data do not differ", seed)
		}
	}
}

func TestRDAPFindsWhatDCHKFinds(t *testing.T) {
	s, random := austria(t), rand.New(rand.NewPCG(1, 0))
	data := loadData(t, world{open: random}.text(t))
	overIRIS, seen := newTester(s, 1, data), map[int]bool{}
	for range 1000 {
		number := pick(random, "+43", "+431", "+4319", "+4312", "+49", "+436000000")
		for range random.IntN(3) {
			number += fmt.Sprint(random.IntN(10))
		}
		name := e164.MustParse(number).Domain("e164.arpa")
		status := askRDAP(s, data, registry.Anonymous, "domain/"+name).ErrorCode
		want := map[int]string{
			0: "<domainName>", http.StatusNotFound: "nameNotFound", http.StatusUnprocessableEntity: "invalidName",
		}[status]
		reply := overIRIS.ask(registry.Anonymous, lookup("dchk1", "domain-name", name))
		if want == "" || !strings.Contains(reply, want) {
			t.Fatalf("%s: RDAP says %d, and DCHK %s", name, status, reply)
		}
		seen[status] = true
	}
	if len(seen) != 3 {
		t.Errorf("the names gave only %v", seen)
	}
}

func TestRDAPEmbedsOnlySoManyEntities(t *testing.T) {
	var contacts, handles []string
	for i := range 300 {
		contacts, handles = append(contacts, fmt.Sprintf("{contactHandle: c%d}", i)), append(handles, fmt.Sprint("c", i))
	}
	data := loadData(t, fmt.Sprintf("contacts: [%s]\nenums: [{e164Number: '+4315', otherContact: [%s]}]",
		strings.Join(contacts, ","), strings.Join(handles, ",")))
	text := rdapText(t, askRDAP(austria(t), data, registry.Anonymous, "domain/5.1.3.4.e164.arpa"))
	if count := strings.Count(text, `"entity"`); count != 200 || strings.Count(text, "object truncated") != 1 {
		t.Errorf("there are %d entities in %.500s", count, text)
	}
}
