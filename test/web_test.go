//go:build linux

package test

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/store/record"
)

// askHTTP makes a request that must succeed, and returns the body of its answer.
func askHTTP(t *testing.T, method, url string) []byte {
	t.Helper()
	request, err := http.NewRequestWithContext(deadline(t), method, url, nil)
	must(t, err)
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(t, err)
	if response.StatusCode >= http.StatusMultipleChoices {
		t.Fatalf("%s %s: %s %s", method, url, response.Status, body)
	}
	return body
}

// awaitListed waits for the API to list a call, and returns the first.
func awaitListed(t *testing.T, url string) *record.Call {
	t.Helper()
	var page struct{ Calls []*record.Call }
	eventually(t, func() error {
		must(t, json.Unmarshal(askHTTP(t, http.MethodGet, url), &page))
		if len(page.Calls) == 0 {
			return errors.New("no call at " + url)
		}
		return nil
	})
	return page.Calls[0]
}

func TestDemoFillsTheWebPage(t *testing.T) {
	t.Parallel()
	demo := startDemo(t, "--keep")
	hint := demo.expect(`(calls show (\S+) --data-dir \S+)\n`)
	site := demo.expect(`Watch them at (http://127\.0\.0\.1:\d+/)`)[1]
	if page := askHTTP(t, http.MethodGet, site); !strings.Contains(string(page), "<title>xrsbc") {
		t.Errorf("the printed address serves:\n%s", page)
	}

	api := site + "api/v1/"
	live := awaitListed(t, api+"live?trunk=mobile")
	askHTTP(t, http.MethodDelete, api+"live/"+live.ID)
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
