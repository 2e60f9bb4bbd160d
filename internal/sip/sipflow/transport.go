package sipflow

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/mcue/mcue/groupcfg"
)

// Dial opens a flow. It takes messages from that peer only, over UDP too.
func Dial(ctx context.Context, to groupcfg.Endpoint, tlsConfig *tls.Config, handler Handler) (*Flow, error) {
	dialer := &net.Dialer{KeepAlive: -1} // SIP has its own.
	dial, network := dialer.DialContext, "tcp"
	switch to.Transport {
	case groupcfg.TLS:
		dial = (&tls.Dialer{NetDialer: dialer, Config: tlsConfig}).DialContext
	case groupcfg.UDP:
		network = "udp"
	default:
	}
	conn, err := dial(ctx, network, to.HostPort)
	if err != nil {
		return nil, err
	}
	f := connFlow(to.Transport, conn, handler)
	read := f.readStream
	if to.Transport == groupcfg.UDP {
		read = f.readDatagrams
	}
	go func() { f.Close(read(conn)) }()
	return f, nil
}

func connFlow(transport groupcfg.Transport, conn net.Conn, handler Handler) *Flow {
	f := newFlow(transport, conn.LocalAddr(), conn.RemoteAddr(), handler, func(data []byte) error {
		_ = conn.SetWriteDeadline(time.Now().Add(writePatience)) // If this fails, so does the write.
		_, err := conn.Write(data)
		return err
	}, func() { _ = conn.Close() })
	f.secure, _ = conn.(*tls.Conn)
	return f
}

func (f *Flow) readDatagrams(conn net.Conn) error {
	for buffer := make([]byte, MaxMessage); ; {
		n, err := conn.Read(buffer)
		if err != nil {
			return err
		}
		f.receive(bytes.Clone(buffer[:n]))
	}
}

var (
	contentLength = regexp.MustCompile(`(?i)^(?:content-length|l)[ \t]*:[ \t]*(\d+)`)
	errTooLarge   = errors.New("a message is larger than the limit of 64 KiB")
)

func (f *Flow) readStream(conn net.Conn) error {
	reader := bufio.NewReader(conn)
	for blank := 0; ; {
		head, length, err := readHead(reader)
		if errors.Is(err, io.EOF) {
			return errors.New("the peer closed the connection")
		} else if err != nil {
			return err
		}
		if len(head) == 0 {
			if blank++; blank%2 == 0 { // the keep-alive of RFC 5626 3.5.1
				f.transmit([]byte("\r\n"))
			}
			continue
		}
		if blank = 0; length > MaxMessage-len(head) {
			return f.refuseTooLarge(head)
		}
		message := slices.Concat(head, make([]byte, length))
		if _, err := io.ReadFull(reader, message[len(head):]); err != nil {
			return err
		}
		f.receive(message)
	}
}

// readHead returns a message's start line and headers, and the length of its body; or nothing, for an empty line.
func readHead(reader *bufio.Reader) (head []byte, length int, err error) {
	for lineStart := 0; len(head) <= MaxMessage; {
		piece, err := reader.ReadSlice('\n')
		if head = append(head, piece...); errors.Is(err, bufio.ErrBufferFull) {
			continue
		} else if err != nil {
			return nil, 0, err
		}
		line := bytes.TrimRight(head[lineStart:], "\r\n")
		if len(line) == 0 && lineStart == 0 {
			return nil, 0, nil
		} else if len(line) == 0 {
			return head, length, nil
		}
		if first := line[0] | 0x20; first == 'c' || first == 'l' {
			if match := contentLength.FindSubmatch(line); match != nil {
				length, _ = strconv.Atoi(string(match[1])) // Out of range it is the largest int.
			}
		}
		lineStart = len(head)
	}
	return nil, 0, errTooLarge
}

// refuseTooLarge says why before the connection is closed.
func (f *Flow) refuseTooLarge(head []byte) error {
	var bare []byte
	for line := range bytes.Lines(head) {
		if !contentLength.Match(line) {
			bare = append(bare, line...)
		}
	}
	if request, _, _, _ := parse(bare); request != nil {
		_ = f.write((&Response{Status: 513, Reason: "Message Too Large: the limit is 64 KiB"}).serialise(request))
	}
	return errTooLarge
}
