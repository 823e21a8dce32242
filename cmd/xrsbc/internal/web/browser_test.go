package web

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

type browser struct{ ctx context.Context }

// startBrowser runs a headless Chromium that can resolve no name, and so reach only loopback.
func startBrowser(t *testing.T) browser {
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.StartTimeout(patience),
		chromedp.DisableGPU,
		chromedp.Flag("disable-back-forward-cache", true),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.NoSandbox, // which neither root nor a container can have
	)
	ctx, stop := chromedp.NewExecAllocator(t.Context(), options...)
	t.Cleanup(stop)
	ctx, stop = chromedp.NewContext(ctx)
	t.Cleanup(stop)
	check(t, chromedp.Do(ctx))
	return browser{ctx}
}

// A tab shows one server's page. Its test fails on any request to another server, and on any
// message in the console, except of the failed requests that it is told to expect.
type tab struct {
	*rig
	ctx   context.Context
	loads int

	mu         sync.Mutex
	complaints []string
}

func (chromium browser) newTab(r *rig, expected ...string) *tab {
	ctx, closeTab := chromedp.NewContext(chromium.ctx)
	b := &tab{rig: r, ctx: ctx}
	r.t.Cleanup(func() {
		closeTab()
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, complaint := range b.complaints {
			if !slices.ContainsFunc(expected, func(text string) bool { return strings.Contains(complaint, text) }) {
				r.t.Error(complaint)
			}
		}
	})
	check(r.t, chromedp.Listen(ctx, b.watch))
	b.do(chromedp.EmulateViewport(1280, 800))
	return b
}

func (b *tab) watch(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		if !strings.HasPrefix(e.Request.URL, b.URL()+"/") {
			b.complaints = append(b.complaints, "a request for "+e.Request.URL)
		}
	case *log.EventEntryAdded:
		if e.Entry.Level == "error" || e.Entry.Level == "warning" {
			b.complaints = append(b.complaints, "the browser logged: "+e.Entry.Text)
		}
	case *runtime.EventConsoleAPICalled, *runtime.EventExceptionThrown:
		details, _ := json.Marshal(e)
		b.complaints = append(b.complaints, fmt.Sprintf("in the console: %.600s", details))
	}
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	check(b.t, chromedp.Do(ctx, steps...))
}

// evaluate returns an expression's value as text.
func (b *tab) evaluate(format string, args ...any) string {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	value, err := chromedp.Run(ctx, chromedp.Evaluate[string]("String("+fmt.Sprintf(format, args...)+")"))
	check(b.t, err)
	return value
}

// open loads the page afresh, as a shared link does. A new query makes the browser
// do so, at less cost than a visit to a blank page.
func (b *tab) open(route string) {
	b.t.Helper()
	b.loads++
	b.do(chromedp.Navigate(fmt.Sprintf("%s/?%d#/%s", b.URL(), b.loads, route)))
}

// text returns what can be read in the matching elements, with single spaces.
func (b *tab) text(selector string) string {
	b.t.Helper()
	return strings.Join(strings.Fields(b.evaluate(`[...document.querySelectorAll(%q)].map((e) => e.innerText).join(" ")`, selector)), " ")
}

// sees waits until the matching elements read as wanted.
func (b *tab) sees(selector, want string) {
	b.t.Helper()
	var got string
	defer func() {
		if !strings.Contains(got, want) {
			b.t.Logf("%s reads %q", selector, got)
		}
	}()
	testenv.Eventually(b.t, want, func() bool {
		got = b.text(selector)
		return strings.Contains(got, want)
	})
}

func (b *tab) waitUntil(condition string) {
	b.t.Helper()
	testenv.Eventually(b.t, condition, func() bool { return b.evaluate("%s", condition) == "true" })
}

func (b *tab) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// tabTo presses Tab until the focus is on an element that matches.
func (b *tab) tabTo(selector string) {
	b.t.Helper()
	for range 60 {
		if b.evaluate("document.activeElement.matches(%q)", selector) == "true" {
			return
		}
		b.press(kb.Tab)
	}
	b.t.Fatalf("the keyboard cannot reach %s", selector)
}

func (b *tab) prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	check(b.t, err)
}
