//go:build linux

package test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/store/record"
)

// fetch makes a request that must succeed, and returns the body of its answer.
func fetch(t *testing.T, url string) string {
	t.Helper()
	status, body := loopback.request(t, http.MethodGet, url)
	if status != http.StatusOK {
		t.Fatalf("%s: %d %s", url, status, body)
	}
	return body
}

// awaitListed waits for the API to list a call, and returns the first.
func awaitListed(t *testing.T, url string) *record.Call {
	t.Helper()
	var page struct{ Calls []*record.Call }
	eventually(t, func() error {
		must(t, json.Unmarshal([]byte(fetch(t, url)), &page))
		if len(page.Calls) == 0 {
			return errors.New("no call at " + url)
		}
		return nil
	})
	return page.Calls[0]
}

func TestDemoFillsTheWebPage(t *testing.T) {
	t.Parallel()
	demo := released.startDemo(t, "--keep") // which stores a day of records
	hint := demo.expect(`(calls show (\S+) --data-dir \S+)\n`)
	site := demo.expect(`Watch them at (http://127\.0\.0\.1:\d+/)`)[1]
	if page := fetch(t, site); !strings.Contains(page, "<title>xrsbc") {
		t.Errorf("the printed address serves:\n%s", page)
	}

	api := site + "api/v1/"
	var live *record.Call
	demo.await(func() error { // Calls come and go by themselves too.
		if live = awaitListed(t, api+"live?trunk=mobile"); live.AnsweredAt == nil {
			return errors.New("the call is still ringing")
		}
		if status, body := loopback.request(t, http.MethodDelete, api+"live/"+live.ID); status != http.StatusNoContent {
			return fmt.Errorf("ending a call gave %d %s", status, body)
		}
		return nil
	})
	ended := awaitListed(t, api+"calls?reason=operator&violations=true")
	if ended.ID != live.ID || ended.CallID != live.CallID {
		t.Errorf("ended %s, but the record is %s", asJSON(live), asJSON(ended))
	}
	if next := awaitListed(t, api+"live?trunk=mobile"); next.ID == live.ID {
		t.Error("the call is still live")
	}

	if page := output(t, strings.Fields(hint[1])...); !strings.Contains(page, hint[2]) {
		t.Errorf("the suggested command does not show the call:\n%s", page)
	}
	demo.stop()
}
