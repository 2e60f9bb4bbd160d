package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/mcue/mcue/internal/lab/testenv"
)

var screenshots = flag.String("screenshots", "", "write pictures of the console and the report to this folder")

// browser is a real Chromium on a unit's host.
type browser struct {
	t   *testing.T
	ctx context.Context
}

// openBrowser fails the test on any error in a page's script, and on anything that its security policy blocks.
func openBrowser(on *unit) browser {
	t := on.t
	nsenter := testenv.Program(t, "nsenter")
	enterHost := func(cmd *exec.Cmd) {
		cmd.Args = append([]string{"nsenter", fmt.Sprintf("--net=/proc/%d/ns/net", on.PID()), cmd.Path}, cmd.Args[1:]...)
		cmd.Path = nsenter
		cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.IgnoreCertErrors,
		chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.ModifyCmdFunc(enterHost),
	)
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	b := browser{t, ctx}
	b.do(chromedp.EmulateViewport(390, 844))

	messages := chromedp.Console(ctx)
	var reading sync.WaitGroup
	reading.Go(func() {
		for message, err := range messages {
			text := fmt.Sprintf("%+v", message)
			// A request to an agent that has been killed shows as a failure to load.
			harmless := strings.Contains(text, "Failed to load resource") || strings.Contains(text, "AudioContext")
			if err == nil && !harmless {
				t.Errorf("the browser says: %s", text)
			}
		}
	})
	t.Cleanup(func() {
		closeTab()
		reading.Wait()
	})
	return b
}

func (b browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx := b.ctx
	if chromedp.FromContext(ctx).Browser != nil { // The first action starts the browser, which lives as long as its context.
		var stop context.CancelFunc
		ctx, stop = context.WithTimeout(ctx, testenv.Patience)
		defer stop()
	}
	testenv.Must(b.t, chromedp.Do(ctx, actions...))
}

func evaluate[T any](b browser, script string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script))
	testenv.Must(b.t, err)
	return value
}

func (b browser) open(address string) {
	b.do(chromedp.Navigate("about:blank"), chromedp.Navigate(address))
}

// text returns what can be seen of the page.
func (b browser) text() string { return evaluate[string](b, "document.body.innerText") }

func (b browser) await(parts ...string) {
	b.t.Helper()
	var text string
	defer func() {
		if b.t.Failed() {
			b.t.Logf("the page shows:\n%s", text)
		}
	}()
	testenv.Eventually(b.t, fmt.Sprintf("the page shows %q", parts), func() bool {
		time.Sleep(20 * time.Millisecond)
		text = b.text()
		return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
	})
}

func (b browser) want(what, script string) {
	b.t.Helper()
	testenv.Eventually(b.t, what, func() bool { return evaluate[bool](b, script) })
}

// press puts the pointer down on an element, and returns the function that lifts it.
func (b browser) press(selector string) (release func()) {
	b.t.Helper()
	at := evaluate[[2]float64](b, fmt.Sprintf(`{
		const target = document.querySelector(%q);
		target.scrollIntoView({block: "center"});
		const box = target.getBoundingClientRect();
		[box.x + box.width / 2, box.y + box.height / 2];
	}`, selector))
	left := []chromedp.MouseOption{chromedp.ButtonLeft, chromedp.ClickCount(1)}
	b.do(chromedp.MouseEvent("mousePressed", at[0], at[1], left...))
	return func() { b.do(chromedp.MouseEvent("mouseReleased", at[0], at[1], left...)) }
}

func (b browser) tap(selector string) { b.press(selector)() }

// space puts the space bar down or up.
func (b browser) space(direction input.DispatchKeyEventType) {
	_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: direction, Key: " ", Code: "Space"})
	testenv.Must(b.t, err)
}

// agree answers the dialog, after the pause that it demands.
func (b browser) agree() {
	b.want("the dialog is open, with the focus on refusing", `ask.open && document.activeElement.id == "ask-no"`)
	time.Sleep(600 * time.Millisecond)
	b.tap("#ask-yes")
}

func (b browser) picture(name string, width, height int64) {
	if *screenshots == "" {
		return
	}
	b.do(chromedp.EmulateViewport(width, height))
	evaluate[bool](b, "scrollTo(0, 0), true")
	time.Sleep(300 * time.Millisecond)
	data, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	testenv.Must(b.t, errors.Join(err, os.WriteFile(filepath.Join(*screenshots, name+".png"), data, 0o600)))
	b.do(chromedp.EmulateViewport(390, 844))
}
