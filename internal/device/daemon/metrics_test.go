package daemon

import (
	"testing"

	"github.com/mcue/mcue/internal/control/api"
)

func TestAUserWithSeveralAlertsCountsOnce(t *testing.T) {
	heard := []api.Heard{
		{Member: api.Member{User: "sip:a@x"}, State: api.Active}, {Member: api.Member{User: "sip:a@X"}, State: api.Lost},
		{Member: api.Member{User: "sip:b@x"}, State: api.Lost}, {Member: api.Member{User: "sip:c@x"}, State: api.Cancelled},
	}
	if got := usersInEmergency(heard); got != 2 {
		t.Errorf("%d users; want 2", got)
	}
}
