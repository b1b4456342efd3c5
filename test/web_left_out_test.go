package test

import (
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestTheOperatorIsToldWhyARowIsNotServed(t *testing.T) {
	t.Parallel()
	inEnum := "numbers full.csv {\nname ported\nchanges day-*.csv\neffective {time}\nwhere {action} not X\n" +
		tableRule + "\n}"
	s := testenv.Start(t, tableBlock(inEnum, webDirective), testenv.Files{
		"db": tableApex, "full.csv": feedHeader + "+436641201,a,A,\n+43664120x,b,X,\n",
		"day-1.csv": feedHeader + "+436641202,c,A,2099-01-01\n",
	})
	webAt(t, s.Address("admin")).get("/v1/explain/+436641202", 200,
		`"leftOut":[{"table":"ported","file":"full.csv","line":3,"row":"+436641200 to +436641209","why":"`+"`where`",
		`{"table":"ported","file":"day-1.csv","line":2,"row":"+436641202","why":"it waits until 2099-01-01T00:00:00Z"}]`)

	b := webOpenBrowser(t)
	b.do(chromedp.Navigate("http://" + s.Address("admin") + "/?number=%2B436641202"))
	b.awaitText(".left-out", "full.csv:3", "`where` leaves it out", "day-1.csv:2", "it waits until 2099")
}

func TestAHeldFileExplainsNoRow(t *testing.T) {
	t.Parallel()
	inEnum := "state state\nnumbers full.csv {\nchanges day-*.csv\nguard 5%\n" + tableRule + "\n}"
	corefile := tableBlock(inEnum, webDirective)
	s := testenv.Start(t, corefile, testenv.Files{"db": tableApex, "full.csv": feedHeader + "+436641201,a,A,\n"})
	s.Write("day-1.csv", feedHeader+"+436641201,b,A,\n")
	s.Reload(corefile)
	s.WaitLog("is held")
	reply := webAt(t, s.Address("admin")).get("/v1/explain/+436641201", 200, `"unsearched":["full.csv"]`)
	if strings.Contains(reply.body, "has replaced it") {
		t.Errorf("the served row is said to be replaced: %s", reply.body)
	}
}
