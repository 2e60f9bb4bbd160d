package daemon

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"time"

	"github.com/mcue/mcue/internal/control/api"
)

// socketRetry is the wait between tries to open the control socket.
const socketRetry = 10 * time.Second

// socket is the control socket.
type socket struct {
	options  Options
	listener net.Listener
	// failure is why the socket is not open.
	failure error
}

// openSocket makes the first try, if the options ask for a socket at all.
func openSocket(ctx context.Context, o Options) *socket {
	s := &socket{options: o}
	if o.Socket != "" {
		s.listen(ctx)
	}
	return s
}

func (s *socket) listen(ctx context.Context) {
	s.listener, s.failure = api.Listen(ctx, s.options.Socket, cmp.Or(s.options.SocketSetting, "--socket"))
}

// serve keeps trying to answer until ctx ends. Whatever becomes of that, the agent goes on announcing.
func (s *socket) serve(ctx context.Context, handler http.Handler) {
	for {
		if s.failure == nil {
			s.failure = api.ServeAndDrain(ctx, s.listener, handler)
		}
		if s.failure == nil {
			return
		}
		s.options.Log.Error("no control socket, so no command can reach the agent", "error", s.failure)
		select {
		case <-time.After(socketRetry):
			s.listen(ctx)
		case <-ctx.Done():
			return
		}
	}
}
