package sipflow

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func message(cseq uint32, body string) *Request {
	return &Request{
		Method: Message, URI: "sip:s@x", From: Party{"sip:a@x", "1"}, To: Party{URI: "sip:s@x"},
		CallID: "c", CSeq: cseq, Body: []byte(body),
	}
}

const testVia = "SIP/2.0/TCP h;branch=z9hG4bK1"

// stream returns the far end of a flow that answers every request with 200, and the requests.
func stream(t *testing.T) (net.Conn, *Flow, chan *Request) {
	near, far := net.Pipe()
	requests := make(chan *Request, 1000)
	f := connFlow(groupcfg.TCP, near, func(_ *Flow, request *Request, respond func(Response)) {
		requests <- request
		respond(Response{Status: 200})
	})
	go func() { f.Close(f.readStream(near)) }()
	t.Cleanup(func() { f.Close(io.EOF) })
	return far, f, requests
}

func TestRequestsAreHandledInOrderHoweverTheyAreCut(t *testing.T) {
	far, _, requests := stream(t)
	var data []byte
	for n := range uint32(200) {
		data = append(append(data, message(n, "a\r\n\r\nb").serialise(testVia)...), "\r\n\r\n"...)
	}
	for piece := range slices.Chunk(data, 37) {
		_, err := far.Write(piece)
		testenv.Must(t, err)
	}
	for n := range uint32(200) {
		if got := <-requests; got.CSeq != n || string(got.Body) != "a\r\n\r\nb" {
			t.Fatalf("request %d is %+v", n, got)
		}
	}
}

func TestSizeLimit(t *testing.T) {
	room := MaxMessage - len(message(1, strings.Repeat("x", 10_000)).serialise(testVia)) + 10_000
	for size, want := range map[int]string{room: "SIP/2.0 200", room + 1: "SIP/2.0 513"} {
		far, _, _ := stream(t)
		go func() { _, _ = far.Write(message(1, strings.Repeat("x", size)).serialise(testVia)) }()
		if line, _ := bufio.NewReader(far).ReadString('\n'); !strings.HasPrefix(line, want) {
			t.Errorf("a body of %d bytes gets %q", size, line)
		}
	}
	far, f, _ := stream(t)
	_, _ = far.Write(make([]byte, 2*MaxMessage))
	if !errors.Is(context.Cause(f.Context()), errTooLarge) {
		t.Errorf("an endless line gives %v", context.Cause(f.Context()))
	}
}

func TestTextCannotAddAHeader(t *testing.T) {
	const hostile = "sip:a@x>\r\nEvil: 1\r\n\r\n"
	request := &Request{
		Method: Message, URI: hostile, From: Party{hostile, hostile}, To: Party{URI: hostile},
		CallID: hostile, Headers: Headers{{"Warning", hostile}},
	}
	text := string(request.serialise(testVia))
	if strings.Contains(text, "\nEvil") || strings.Count(text, "\r\n\r\n") != 1 || strings.Contains(text, "<sip:a@x>") {
		t.Error(text)
	}
}

func TestUDPRetransmitsAndServesOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began, sent := time.Now(), make(chan string, 100)
		handled := 0
		f := newFlow(groupcfg.UDP, &net.UDPAddr{}, &net.UDPAddr{}, func(_ *Flow, _ *Request, respond func(Response)) {
			handled++
			respond(Response{Status: 200})
		}, func(data []byte) error {
			sent <- fmt.Sprintf("%v %.7s", time.Since(began), data)
			return nil
		}, func() {})

		f.receive(message(1, "").serialise(testVia))
		f.receive(message(1, "").serialise(testVia))
		_, err := f.Do(message(1, ""), 12*time.Second)
		time.Sleep(udpMemory)
		var got []string
		for len(sent) > 0 {
			got = append(got, <-sent)
		}
		const want = "0s SIP/2.0, 0s SIP/2.0, 0s MESSAGE, 500ms MESSAGE, 1.5s MESSAGE, 3.5s MESSAGE, 7.5s MESSAGE, 11.5s MESSAGE"
		if strings.Join(got, ", ") != want || handled != 1 || !errors.Is(err, ErrTimeout) {
			t.Errorf("handled %d, sent %q, %v", handled, got, err)
		}
	})
}

func TestAPeerThatDoesNotReadIsCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, f, _ := stream(t)
		began := time.Now()
		if _, err := f.Do(message(1, ""), time.Hour); err == nil || time.Since(began) != writePatience {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
	})
}

func FuzzReceive(f *testing.F) {
	f.Add(message(1, "body").serialise(testVia + ", SIP/2.0/UDP p;rport=1"))
	f.Add([]byte("OPTIONS sip:s@x SIP/2.0\r\nv: SIP/2.0/UDP h\r\nf: <sip:a@x>\r\nt: <sip:s@x>\r\ni: 1\r\nCSeq: 1 OPTIONS\r\nl: 0\r\n\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if request, _, _, _ := parse(data); request != nil {
			if answer := string((&Response{Status: 200}).serialise(request)); strings.Count(answer, "\r\n\r\n") != 1 {
				t.Errorf("the answer is %q", answer)
			}
		}
	})
}
