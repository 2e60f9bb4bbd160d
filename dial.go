package mcue

import (
	"context"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/device/daemon"
)

// Dial connects to the agent that listens on a control socket. An empty path means the socket that the mcue command
// would use: $MCUE_SOCKET, else that of this user's own agent, else that of the system's.
//
// Dial returns once the agent has answered. The error is [ErrNoAgent] if none listens there, and
// [io/fs.ErrPermission] if this user may not open the socket. The context bounds only the connecting.
//
// The [Agent] outlasts a restart of the agent: calls fail with ErrNoAgent meanwhile, and work again afterwards.
func Dial(ctx context.Context, socket string) (*Agent, error) {
	if socket == "" {
		socket = daemon.FindSocket()
	}
	client := api.NewClient(absolute(socket))
	return connect(ctx, client, func() error {
		client.Close()
		return nil
	})
}
