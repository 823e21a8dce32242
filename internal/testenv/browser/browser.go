// Package browser drives the web page in a real Chromium, for tests.
package browser

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

const patience = 2 * time.Minute

// A Browser lasts as long as the test that started it.
type Browser struct{ ctx context.Context }

// Start runs a headless Chromium that can resolve no name, and so reach only loopback.
func Start(t *testing.T) Browser {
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
	must(t, chromedp.Do(ctx))
	return Browser{ctx}
}

// A Tab shows one server's page. Its test fails on any request to another server, and on any
// message in the console, except of the failed requests that it is told to expect.
type Tab struct {
	t     *testing.T
	site  string
	ctx   context.Context
	loads int

	mu         sync.Mutex
	complaints []string
}

// NewTab opens a tab for the server at site, such as "http://127.0.0.1:8080".
func (chromium Browser) NewTab(t *testing.T, site string, expected ...string) *Tab {
	ctx, closeTab := chromedp.NewContext(chromium.ctx)
	b := &Tab{t: t, site: site, ctx: ctx}
	t.Cleanup(func() {
		closeTab()
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, complaint := range b.complaints {
			if !slices.ContainsFunc(expected, func(text string) bool { return strings.Contains(complaint, text) }) {
				t.Error(complaint)
			}
		}
	})
	must(t, chromedp.Listen(ctx, b.watch))
	b.Resize(1280, 800)
	return b
}

func (b *Tab) watch(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		if !strings.HasPrefix(e.Request.URL, b.site+"/") {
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

func (b *Tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	must(b.t, chromedp.Do(ctx, steps...))
}

// Evaluate returns an expression's value as text.
func (b *Tab) Evaluate(format string, args ...any) string {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	value, err := chromedp.Run(ctx, chromedp.Evaluate[string]("String("+fmt.Sprintf(format, args...)+")"))
	must(b.t, err)
	return value
}

// Open loads the page afresh, as a shared link does. A new query makes the browser
// do so, at less cost than a visit to a blank page.
func (b *Tab) Open(route string) {
	b.t.Helper()
	b.loads++
	b.do(chromedp.Navigate(fmt.Sprintf("%s/?%d#/%s", b.site, b.loads, route)))
}

// Text returns what can be read in the matching elements, with single spaces.
func (b *Tab) Text(selector string) string {
	b.t.Helper()
	return strings.Join(strings.Fields(b.Evaluate(`[...document.querySelectorAll(%q)].map((e) => e.innerText).join(" ")`, selector)), " ")
}

// Sees waits until the matching elements read as wanted.
func (b *Tab) Sees(selector, want string) {
	b.t.Helper()
	var got string
	defer func() {
		if !strings.Contains(got, want) {
			b.t.Logf("%s reads %q", selector, got)
		}
	}()
	testenv.Eventually(b.t, want, func() bool {
		got = b.Text(selector)
		return strings.Contains(got, want)
	})
}

// WaitUntil waits for an expression to be true.
func (b *Tab) WaitUntil(condition string) {
	b.t.Helper()
	testenv.Eventually(b.t, condition, func() bool { return b.Evaluate("%s", condition) == "true" })
}

// Press types on the keyboard.
func (b *Tab) Press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// TabTo presses Tab until the focus is on an element that matches.
func (b *Tab) TabTo(selector string) {
	b.t.Helper()
	for range 60 {
		if b.Evaluate("document.activeElement.matches(%q)", selector) == "true" {
			return
		}
		b.Press(kb.Tab)
	}
	b.t.Fatalf("the keyboard cannot reach %s", selector)
}

// Prefer chooses the "light" or the "dark" colour scheme.
func (b *Tab) Prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	must(b.t, err)
}

// Resize sets the size of the window.
func (b *Tab) Resize(width, height int64) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, height))
}

// TravelTo puts the browser in a time zone, such as "Asia/Tokyo".
func (b *Tab) TravelTo(zone string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: zone})
	must(b.t, err)
}

// Click waits for a link or a button whose text starts so, in what matches, and clicks it.
func (b *Tab) Click(selector, text string) {
	b.t.Helper()
	b.WaitUntil(fmt.Sprintf(`[...document.querySelectorAll(%q)].some((e) => e.innerText.startsWith(%q) && !e.click())`, selector+" :is(a, button)", text))
}

// Save clicks what saves a file, and returns its name and content.
func (b *Tab) Save(selector, text string) (name, content string) {
	b.t.Helper()
	dir := b.t.TempDir()
	_, err := chromedp.Call(b.ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: dir})
	must(b.t, err)
	b.Click(selector, text)
	testenv.Eventually(b.t, "a file to be saved", func() bool {
		files, _ := os.ReadDir(dir)
		if len(files) != 1 || strings.HasPrefix(files[0].Name(), ".") || strings.HasSuffix(files[0].Name(), ".crdownload") {
			return false
		}
		saved, _ := os.ReadFile(filepath.Join(dir, files[0].Name()))
		name, content = files[0].Name(), string(saved)
		return content != ""
	})
	return name, content
}

// Screenshot writes the whole page to a PNG file.
func (b *Tab) Screenshot(path string) {
	b.t.Helper()
	picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
	must(b.t, err)
	must(b.t, os.WriteFile(path, picture, 0o600))
}

// Labelled returns the selector of what has that aria-label.
func Labelled(label string) string { return fmt.Sprintf("[aria-label=%q]", label) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
